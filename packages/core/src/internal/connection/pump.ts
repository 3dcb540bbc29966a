import * as Effect from "effect/Effect"
import type { Fault } from "../protocol/fault.ts"
import type { Pipeline } from "./pipeline.ts"
import type { Session } from "./session.ts"

/** Moves bytes between a pipeline and one socket. Its two loops cost per write and per chunk, never per call. */
export class Pump {
  readonly #pipeline: Pipeline
  readonly #session: Session
  readonly #afterRead: () => void
  readonly #afterWrite: () => void
  #wakeWriter: ((next: Effect.Effect<void>) => void) | undefined

  constructor(pipeline: Pipeline, session: Session, afterRead: () => void, afterWrite: () => void) {
    this.#pipeline = pipeline
    this.#session = session
    this.#afterRead = afterRead
    this.#afterWrite = afterWrite
  }

  /** Runs until the connection fails. */
  run(): Effect.Effect<never, Fault> {
    const forever = Effect.forever({ disableYield: true })
    return Effect.raceFirst(forever(this.#read()), forever(this.#write()))
  }

  flush(): void {
    const wake = this.#wakeWriter
    this.#wakeWriter = undefined
    wake?.(Effect.void)
  }

  #read(): Effect.Effect<void, Fault> {
    return Effect.flatMap(this.#session.channel.pull, (chunks) => {
      for (const chunk of chunks) {
        const fault = this.#pipeline.receive(this.#session, chunk)
        if (fault !== undefined) return Effect.fail(fault)
      }
      this.#afterRead()
      return Effect.void
    })
  }

  #write(): Effect.Effect<void, Fault> {
    return Effect.callback<void, Fault>((resume) => {
      const chunks = this.#pipeline.takeOutput(this.#session)
      if (chunks.length > 0) return resume(this.#session.channel.write(chunks))
      this.#wakeWriter = resume
      this.#afterWrite()
    })
  }
}
