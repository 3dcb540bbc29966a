import type { Cause } from "effect/Cause"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Outcome } from "../backend/answers.ts"
import { type Call, Detached, noTrip } from "../backend/call.ts"
import * as Replies from "../backend/replies.ts"
import type { Repairs } from "./repairs.ts"
import type { Replica } from "./replica.ts"

type Failure = MemcachedError.MemcachedError

export interface WriteOptions {
  readonly replicas: ReadonlyArray<Replica>
  readonly repairs: Repairs
}

/** Refused for what it is, so unless another replica took it, no replica has fallen behind. */
const isBadInput = ({ reason }: Failure): boolean =>
  ["InvalidKey", "InvalidArgument", "ValueTooLarge"].includes(reason._tag)

const shortfall = (
  errors: ReadonlyArray<Failure>,
  acknowledged: number,
  needed: number,
  hasEffect: boolean
): Failure => {
  const error = errors.find((each) => each.mayHaveApplied) ?? errors[0]!
  if (acknowledged === 0 && error.mayHaveApplied === hasEffect) return error
  return MemcachedError.make(
    error.reason._tag,
    `Only ${acknowledged} of the ${needed} replicas needed took the write. ${error.reason.message}`,
    {
      server: error.server,
      cause: error,
      mayHaveApplied: true,
      idempotent: true
    }
  )
}

/** One set or delete on its way to every replica. */
class Write {
  readonly #replicas: ReadonlyArray<Replica>
  readonly #command: Command.Store | Command.Delete
  readonly #needed: number
  readonly #sequence: number
  readonly #unacknowledged: Set<Replica>
  readonly #errors: Array<Failure> = []
  #reply: Outcome = Replies.notFound
  /** Until it is settled. */
  #call: Call | undefined

  constructor(
    replicas: ReadonlyArray<Replica>,
    command: Command.Store | Command.Delete,
    needed: number,
    sequence: number,
    call: Call
  ) {
    this.#replicas = replicas
    this.#command = command
    this.#needed = needed
    this.#sequence = sequence
    this.#unacknowledged = new Set(replicas)
    this.#call = call
  }

  record(replica: Replica, outcome: Outcome): void {
    const { key } = this.#command
    const couldRead = this.#mayBeRead
    if (outcome._tag === "MemcachedError") this.#errors.push(outcome)
    else {
      this.#unacknowledged.delete(replica)
      if (outcome._tag !== "NotFound") this.#reply = outcome
      // A repair never overwrites, so what was just stored is what the replica holds.
      if (outcome._tag === "Stored") replica.unverified.delete(key)
    }
    if (this.#mayBeRead && !couldRead) for (const other of this.#unacknowledged) other.markMissed(key, this.#sequence)
    replica.endWrite(key, this.#sequence, outcome._tag !== "MemcachedError")

    const call = this.#call
    const acknowledged = this.#replicas.length - this.#unacknowledged.size
    if (call === undefined) return
    if (acknowledged < this.#needed && acknowledged + this.#errors.length < this.#replicas.length) return
    this.#call = undefined
    call.settle(
      acknowledged >= this.#needed ? this.#reply : shortfall(this.#errors, acknowledged, this.#needed, this.#mayBeRead),
      noTrip
    )
  }

  /** Once the write's effect can be seen, the old value must not be. A delete that failed is finished in the background. */
  get #mayBeRead(): boolean {
    const isPurged = (error: Failure): boolean =>
      error.mayHaveApplied || (this.#command._tag === "Delete" && !isBadInput(error))
    return this.#unacknowledged.size < this.#replicas.length || this.#errors.some(isPurged)
  }
}

/** Sends a set or delete to every replica. It ends when `needed` have acknowledged it, or else when all have answered. */
export const write = (
  { repairs, replicas }: WriteOptions,
  command: Command.Store | Command.Delete,
  needed: number,
  sequence: number,
  call: Call
): void => {
  const { origin } = call
  const progress = new Write(replicas, command, needed, sequence, call)
  repairs.outdate(command.key)
  for (const replica of replicas) replica.beginWrite(command.key)
  for (const replica of replicas) {
    const onCrash = (cause: Cause<unknown>): void => {
      origin.crash(cause)
      progress.record(
        replica,
        MemcachedError.make("ServerError", "A replica's backend died.", { mayHaveApplied: true })
      )
    }
    // Detached, as the slower replicas must get the write after the caller has gone on.
    replica.path.submit(command, new Detached(origin, (answer) => progress.record(replica, answer as Outcome), onCrash))
  }
}
