const MAX_DEPTH = 24

let depth = 0
const postponed: Array<() => void> = []

/**
 * Runs a task at once, unless many others are running around it on the same stack. It then runs when the outermost
 * ends, so that a chain of tasks in which each starts the next cannot overflow the stack, however long it is.
 */
export const runStackSafe = (task: () => void): void => {
  if (depth >= MAX_DEPTH) return void postponed.push(task)
  depth++
  try {
    task()
    while (depth === 1 && postponed.length > 0) for (const next of postponed.splice(0)) next()
  } finally {
    depth--
  }
}
