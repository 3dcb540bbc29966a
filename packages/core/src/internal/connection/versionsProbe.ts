import { Call, type Turn } from "../backend/call.ts"
import type { Outcome } from "../backend/replies.ts"
import type { Session } from "./session.ts"

/** A server without `upsert` would run the value as commands, so nothing more is sent until this `getv` is answered. */
export class VersionsProbe extends Call {
  readonly #session: Session
  readonly #onAnswer: () => void

  constructor(session: Session, key: string, turn: Turn, onAnswer: () => void) {
    super()
    this.request = { _tag: "Getv", key }
    this.turn = turn
    this.#session = session
    this.#onAnswer = onAnswer
  }

  settle(outcome: Outcome): void {
    if (outcome._tag !== "MemcachedError") this.#session.versions = "known"
    else this.#session.versions = outcome.reason._tag === "Unsupported" ? "lacking" : "unasked"
    this.#onAnswer()
  }
}
