import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { isSocketError, type SocketError } from "effect/socket/Socket"
import type { Fault } from "../protocol/fault.ts"
import * as Utf8 from "../support/utf8.ts"
import { toFault } from "./channel.ts"
import type { Pipeline } from "./pipeline.ts"
import type { Session } from "./session.ts"

type Write = Effect.Effect<void, SocketError>

/** The read and write loops between a pipeline and one socket. They run effects per write and chunk, not per call. */
export class SocketLoops {
  readonly #pipeline: Pipeline
  readonly #session: Session
  readonly #afterRead: () => void
  readonly #onAllWritten: () => void
  /** Resumes the write loop. Set only while that loop is idle. */
  #idleWriter: ((write: Write) => void) | undefined

  constructor(pipeline: Pipeline, session: Session, afterRead: () => void, onAllWritten: () => void) {
    this.#pipeline = pipeline
    this.#session = session
    this.#afterRead = afterRead
    this.#onAllWritten = onAllWritten
  }

  /** Runs until the connection fails. */
  run(): Effect.Effect<never, Fault> {
    const read = Effect.flatMap(this.#session.channel.raw.pull, (chunks) => {
      for (const chunk of chunks) {
        const fault = this.#pipeline.receive(this.#session, Utf8.toBytes(chunk))
        if (fault !== undefined) return Effect.fail(fault)
      }
      this.#afterRead()
      return Effect.void
    })
    const write = Effect.callback<void, SocketError>((resume) => {
      this.#idleWriter = resume
      this.flush()
    })
    const forever = Effect.forever({ disableYield: true })
    return Effect.mapError(Effect.raceFirst(forever(read), forever(write)), (failure) =>
      isSocketError(failure) ? toFault(failure) : failure
    )
  }

  /** Writes what is ready. If a write is in progress, the write loop calls this again once it completes. */
  flush(): void {
    const resume = this.#idleWriter
    if (resume === undefined) return
    this.#idleWriter = undefined
    let chunks: ReadonlyArray<Uint8Array>
    try {
      chunks = this.#pipeline.takeOutput(this.#session)
    } catch (defect) {
      return resume(Effect.die(defect))
    }
    if (Arr.isReadonlyArrayNonEmpty(chunks)) return resume(this.#session.channel.raw.writer.writeAll(chunks))
    this.#idleWriter = resume
    this.#onAllWritten()
  }
}
