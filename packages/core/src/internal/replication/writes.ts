/**
 * Sets and deletes. Each goes to every replica. As soon as it may have taken effect on one, the key is marked as missed
 * on every replica that has not acknowledged it yet. An acknowledgement removes the mark.
 */
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type { Answer, Outcome } from "../backend/answers.ts"
import { type Call, DetachedCall, noTiming, type RootCall } from "../backend/call.ts"
import type { PlainWrite } from "../backend/commands.ts"
import { gather } from "../backend/gather.ts"
import { ReplicatedWrite } from "../backend/owedWrites.ts"
import { outcomePerCommand, singleOrBatch } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { routingOf } from "../backend/routing.ts"
import type { Repairs } from "./repairs.ts"
import type { Replica } from "./replica.ts"

export interface WritePool {
  readonly replicas: ReadonlyArray<Replica>
  readonly repairs: Repairs
  readonly setAcks: number
  readonly deleteAcks: number
  /** The sequence number of the latest write. */
  sequence: number
}

/** The command itself was rejected, so no replica is out of date unless another one accepted it. */
const isBadInput = ({ reason }: MemcachedError): boolean =>
  ["InvalidKey", "InvalidArgument", "ValueTooLarge"].includes(reason._tag)

/** The error of a write that too few replicas acknowledged. */
export const tooFewAcks = (
  errors: ReadonlyArray<MemcachedError>,
  acknowledged: number,
  needed: number,
  mayHaveApplied: boolean
): MemcachedError => {
  const error = errors.find((each) => each.mayHaveApplied) ?? errors[0]!
  const describesWholeWrite = acknowledged === 0 && error.mayHaveApplied === mayHaveApplied
  if (describesWholeWrite) return error
  const message = `Only ${acknowledged} of the ${needed} replicas needed took the write. ${error.reason.message}`
  return makeError(error.reason._tag, message, { server: error.server, cause: error, mayHaveApplied, idempotent: true })
}

/** One set or delete on its way to every replica. */
class Write {
  readonly #replicas: ReadonlyArray<Replica>
  readonly #command: PlainWrite
  readonly #needed: number
  readonly #sequence: number
  readonly #unacknowledged: Set<Replica>
  readonly #errors: Array<MemcachedError> = []
  #reply: Outcome = Replies.notFound
  /** Undefined once it has been settled. */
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
    const isMarked = this.#mayHaveApplied
    if (outcome._tag === "MemcachedError") this.#errors.push(outcome)
    else {
      this.#unacknowledged.delete(replica)
      // The reply's token is dropped, since it is valid on one replica only.
      if (outcome._tag !== "NotFound") this.#reply = outcome._tag === "Stored" ? Replies.stored : outcome
      // A repair only adds and never overwrites, so the replica now holds this write and not an unverified copy.
      if (outcome._tag === "Stored") replica.unverified.delete(key)
    }
    if (!isMarked && this.#mayHaveApplied)
      for (const other of this.#unacknowledged) other.markMissed(key, this.#sequence)
    replica.endWrite(key, this.#sequence, outcome._tag !== "MemcachedError")

    const call = this.#call
    const acknowledged = this.#replicas.length - this.#unacknowledged.size
    const allAnswered = acknowledged + this.#errors.length >= this.#replicas.length
    if (call === undefined || (acknowledged < this.#needed && !allAnswered)) return
    this.#call = undefined
    call.settle(
      acknowledged >= this.#needed
        ? this.#reply
        : tooFewAcks(this.#errors, acknowledged, this.#needed, this.#mayHaveApplied),
      noTiming
    )
  }

  /** A failed delete counts, since it is completed in the background. */
  get #mayHaveApplied(): boolean {
    const takesEffect = (error: MemcachedError): boolean =>
      error.mayHaveApplied || (this.#command._tag === "Delete" && !isBadInput(error))
    return this.#unacknowledged.size < this.#replicas.length || this.#errors.some(takesEffect)
  }
}

const begin = (pool: WritePool, command: PlainWrite, call: Call): Write => {
  pool.repairs.outdate(command.key)
  for (const replica of pool.replicas) replica.beginWrite(command.key)
  const acks = command._tag === "Store" ? pool.setAcks : pool.deleteAcks
  // An invalidation is delivered only once no replica has the old value.
  const needed = routingOf(call)?.purpose === "invalidate" ? pool.replicas.length : acks
  return new Write(pool.replicas, command, needed, ++pool.sequence, call)
}

/**
 * Returns a function that makes one write's call to a replica. The call is detached, since slower replicas must still
 * get the write after the caller returns.
 */
export const replicaCalls = (rootCall: RootCall): ((onAnswer: (answer: Answer) => void) => Call) => {
  const write = new ReplicatedWrite(rootCall)
  return (onAnswer) =>
    new DetachedCall(
      write,
      (answer) => {
        write.isOwed ||= answer._tag !== "MemcachedError" || answer.mayHaveApplied
        onAnswer(answer)
      },
      (cause) => {
        rootCall.crash(cause)
        onAnswer(makeError("ServerError", "A replica's backend died.", { mayHaveApplied: true }))
      }
    )
}

/** Sends a set or delete to every replica. It ends when enough have acknowledged it, or else when all have answered. */
export const write = (pool: WritePool, command: PlainWrite, call: Call): void => {
  const progress = begin(pool, command, call)
  const callFor = replicaCalls(call.rootCall)
  for (const replica of pool.replicas) {
    const onAnswer = (answer: Answer): void => progress.record(replica, answer as Outcome)
    replica.path.submit(command, callFor(onAnswer))
  }
}

/** As `write` for each command, but each replica gets them as one batch. */
export const writeAll = (pool: WritePool, commands: ReadonlyArray<PlainWrite>, call: Call): void => {
  const writes: Array<Write> = []
  const callFor = replicaCalls(call.rootCall)
  gather(
    call.rootCall,
    commands,
    (command, part) => writes.push(begin(pool, command, part)),
    (outcomes) => call.settle({ _tag: "Batch", outcomes }, noTiming)
  )
  for (const replica of pool.replicas) {
    const onAnswer = (answer: Answer): void =>
      outcomePerCommand(answer, writes.length).forEach((outcome, index) => writes[index]!.record(replica, outcome))
    replica.path.submit(singleOrBatch(commands), callFor(onAnswer))
  }
}
