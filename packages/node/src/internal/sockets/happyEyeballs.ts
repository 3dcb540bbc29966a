import type * as Arr from "effect/Array"
import type * as Net from "node:net"

/** How long to wait for an attempt before also starting the next, as RFC 8305 advises. */
const ATTEMPT_DELAY_MILLIS = 250

/**
 * Connects with the first attempt that succeeds, and returns a function that cancels those still connecting. The next
 * attempt starts when one fails or is slow. Node's `autoSelectFamily` is not used because it cancels the slow attempt,
 * which on a slow link or after a blocked event loop may be the only one that can succeed.
 */
export const connectFirst = (
  attempts: Arr.NonEmptyReadonlyArray<() => Net.Socket>,
  onConnected: (socket: Net.Socket) => void,
  onFailed: (error: Error) => void
): (() => void) => {
  const waiting = [...attempts]
  const running = new Set<Net.Socket>()
  const errors: Array<Error> = []
  let timer: NodeJS.Timeout | undefined

  const stop = (): void => {
    clearTimeout(timer)
    for (const socket of running) socket.destroy()
    running.clear()
  }

  const fail = (error: Error): void => {
    errors.push(error)
    if (waiting.length > 0) startNext()
    else if (running.size === 0) onFailed(errors.length === 1 ? error : new AggregateError(errors))
  }

  const watch = (socket: Net.Socket): void => {
    running.add(socket)
    // A socket that is not in `running` has connected or been destroyed, so its errors are ignored here.
    socket.on("error", (error) => running.delete(socket) && fail(error))
    socket.once("connect", () => {
      if (!running.delete(socket)) return
      stop()
      onConnected(socket)
    })
  }

  const startNext = (): void => {
    clearTimeout(timer)
    const connect = waiting.shift()!
    if (waiting.length > 0) timer = setTimeout(startNext, ATTEMPT_DELAY_MILLIS)
    try {
      watch(connect())
    } catch (error) {
      fail(error as Error)
    }
  }

  startNext()
  return stop
}
