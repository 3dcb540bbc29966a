import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer, Outcome } from "../backend/answers.ts"
import { type Call, DetachedCall, noTiming, type RootCall } from "../backend/call.ts"
import { gather } from "../backend/gather.ts"
import { singleOrBatch, outcomePerCommand } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import type { Repairs } from "./repairs.ts"
import type { Replica } from "./replica.ts"

type Failure = MemcachedError.MemcachedError

/** A set or a delete, with no condition. */
export type PlainWrite = Command.Store | Command.Delete

export interface WriteOptions {
  readonly replicas: ReadonlyArray<Replica>
  readonly repairs: Repairs
  readonly setAcks: number
  readonly deleteAcks: number
  /** The number of the latest write. */
  sequence: number
}

/** Refused for what it is, so unless another replica took it, no replica has fallen behind. */
const isBadInput = ({ reason }: Failure): boolean =>
  ["InvalidKey", "InvalidArgument", "ValueTooLarge"].includes(reason._tag)

/** The error of a write that too few replicas acknowledged. */
export const shortfall = (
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
      mayHaveApplied: hasEffect,
      idempotent: true
    }
  )
}

/** One set or delete on its way to every replica. */
class Write {
  readonly #replicas: ReadonlyArray<Replica>
  readonly #command: PlainWrite
  readonly #needed: number
  readonly #sequence: number
  readonly #unacknowledged: Set<Replica>
  readonly #errors: Array<Failure> = []
  #reply: Outcome = Replies.notFound
  /** Until it is settled. */
  #call: Call | undefined

  constructor(replicas: ReadonlyArray<Replica>, command: PlainWrite, needed: number, sequence: number, call: Call) {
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
      // Without its token, which means nothing to the other replicas.
      if (outcome._tag !== "NotFound") this.#reply = outcome._tag === "Stored" ? Replies.stored : outcome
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
      noTiming
    )
  }

  /** Once the write's effect can be seen, the old value must not be. A delete that failed is finished in the background. */
  get #mayBeRead(): boolean {
    const isPurged = (error: Failure): boolean =>
      error.mayHaveApplied || (this.#command._tag === "Delete" && !isBadInput(error))
    return this.#unacknowledged.size < this.#replicas.length || this.#errors.some(isPurged)
  }
}

const begin = (pool: WriteOptions, command: PlainWrite, call: Call): Write => {
  pool.repairs.outdate(command.key)
  for (const replica of pool.replicas) replica.beginWrite(command.key)
  const needed = command._tag === "Store" ? pool.setAcks : pool.deleteAcks
  return new Write(pool.replicas, command, needed, ++pool.sequence, call)
}

/** The call to one replica. It is detached, as the slower replicas must get a write after the caller has gone on. */
export const toReplica = (rootCall: RootCall, onAnswer: (answer: Answer) => void): Call =>
  new DetachedCall(rootCall, onAnswer, (cause) => {
    rootCall.crash(cause)
    onAnswer(MemcachedError.make("ServerError", "A replica's backend died.", { mayHaveApplied: true }))
  })

/** Sends a set or delete to every replica. It ends when enough have acknowledged it, or else when all have answered. */
export const write = (pool: WriteOptions, command: PlainWrite, call: Call): void => {
  const progress = begin(pool, command, call)
  for (const replica of pool.replicas) {
    const onAnswer = (answer: Answer): void => progress.record(replica, answer as Outcome)
    replica.path.submit(command, toReplica(call.rootCall, onAnswer))
  }
}

/** As `write` for each command, but each replica gets them as one batch. */
export const writeAll = (pool: WriteOptions, commands: ReadonlyArray<PlainWrite>, call: Call): void => {
  const writes: Array<Write> = []
  gather(
    call.rootCall,
    commands,
    (command, part) => writes.push(begin(pool, command, part)),
    (outcomes) => call.settle({ _tag: "Batch", outcomes }, noTiming)
  )
  for (const replica of pool.replicas) {
    const onAnswer = (answer: Answer): void =>
      outcomePerCommand(answer, writes.length).forEach((outcome, index) => writes[index]!.record(replica, outcome))
    replica.path.submit(singleOrBatch(commands), toReplica(call.rootCall, onAnswer))
  }
}
