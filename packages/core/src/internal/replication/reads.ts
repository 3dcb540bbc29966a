import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Random from "effect/Random"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type * as Reply from "../../Reply.ts"
import type { Outcome } from "../backend/replies.ts"
import { isSameItem, type Repairs } from "./repairs.ts"
import { attemptAll, type Replica, type RunFork } from "./replica.ts"

export interface ReadOptions {
  readonly replicas: ReadonlyArray<Replica>
  readonly repairs: Repairs
  readonly probability: number
  /** How many replicas a repairing read asks. */
  readonly width: number
  readonly runFork: RunFork
}

interface Answer {
  readonly outcome: Outcome
  readonly replica: Replica
}

const isOpen = (answer: Answer | undefined): boolean => answer === undefined || answer.outcome._tag === "MemcachedError"

/** Goes through the replicas in order until each key has a hit or a miss. `onProgress` sees the answers so far. */
const walk = Effect.fnUntraced(function* (
  order: ReadonlyArray<Replica>,
  keys: ReadonlyArray<string>,
  onProgress?: (answers: ReadonlyArray<Answer | undefined>) => void
) {
  const answers: Array<Answer | undefined> = keys.map(() => undefined)
  const passedOver = new Map<Replica, Array<number>>()
  const record = (replica: Replica, indices: ReadonlyArray<number>, outcomes: ReadonlyArray<Outcome>): void => {
    indices.forEach((index, position) => (answers[index] = { outcome: outcomes[position]!, replica }))
    onProgress?.(answers)
  }

  for (const replica of order) {
    const asked: Array<number> = []
    const skipped: Array<number> = []
    keys.forEach((key, index) => isOpen(answers[index]) && (replica.isTrusted(key) ? asked : skipped).push(index))
    if (skipped.length > 0) passedOver.set(replica, skipped)
    if (asked.length > 0)
      record(
        replica,
        asked,
        yield* attemptAll(
          replica.backend,
          asked.map((index) => ({ _tag: "Get", key: keys[index]! }))
        )
      )
  }
  for (const [replica, skipped] of passedOver) {
    const asked = skipped.filter((index) => isOpen(answers[index]))
    if (asked.length > 0) record(replica, asked, yield* replica.readAsLastResort(asked.map((index) => keys[index]!)))
  }
  return answers as ReadonlyArray<Answer>
})

/** Asks for a repair where a replica lacks what the others agree on. Gives whether they disagree. */
const compare = (repairs: Repairs, key: string, answers: ReadonlyArray<Answer>): boolean => {
  const [source, ...others] = answers.filter(
    (answer): answer is Answer & { outcome: Reply.Hit } => answer.outcome._tag === "Hit"
  )
  if (source === undefined) return false
  if (others.some(({ outcome }) => !isSameItem(outcome, source.outcome))) return true
  const lacking = new Set(answers.filter(({ outcome }) => outcome._tag === "Miss").map(({ replica }) => replica))
  if (lacking.size > 0) repairs.request(key, source.replica, Array.from(lacking))
  return false
}

const readAndRepair = (
  options: ReadOptions,
  order: ReadonlyArray<Replica>,
  keys: ReadonlyArray<string>
): Effect.Effect<ReadonlyArray<Outcome>> =>
  Effect.callback((resume) => {
    const chosen = order.slice(0, options.width)
    const spares = order.slice(options.width)
    const best: Array<Outcome | undefined> = keys.map(() => undefined)
    let hits = 0

    const onProgress = (answers: ReadonlyArray<Answer | undefined>): void => {
      answers.forEach((answer, index) => {
        const known = best[index]?._tag
        if (answer === undefined || known === "Hit" || (known === "Miss" && answer.outcome._tag !== "Hit")) return
        // A copy: the caller owns its bytes, and these are still to be compared.
        best[index] =
          answer.outcome._tag === "Hit" ? { ...answer.outcome, value: answer.outcome.value.slice() } : answer.outcome
        if (answer.outcome._tag === "Hit") hits++
      })
      if (hits === keys.length) resume(Effect.succeed(best as ReadonlyArray<Outcome>))
    }

    const walks = chosen.map((first) =>
      walk([first, ...spares, ...chosen.filter((other) => other !== first)], keys, onProgress)
    )
    options.runFork(
      Effect.all(walks, { concurrency: "unbounded" }).pipe(
        Effect.flatMap((all) => {
          const mismatches = keys.filter((key, index) =>
            compare(
              options.repairs,
              key,
              all.map((answers) => answers[index]!)
            )
          )
          return mismatches.length > 0
            ? Metric.update(MemcachedMetrics.replicaMismatches, mismatches.length)
            : Effect.void
        }),
        Effect.onExit((exit) => Effect.sync(() => resume(Effect.as(exit, best as ReadonlyArray<Outcome>))))
      )
    )
  })

/** One outcome for each key: a failure only if no replica could answer. */
export const read = (options: ReadOptions, keys: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Outcome>> =>
  Effect.flatMap(Random.shuffle(options.replicas), (order) =>
    Effect.flatMap(Random.next, (draw) =>
      draw < options.probability && options.width > 1
        ? readAndRepair(options, order, keys)
        : Effect.map(walk(order, keys), (answers) => answers.map(({ outcome }) => outcome))
    )
  )
