/**
 * A read that asks the replicas in order, until each key has a hit or a miss. The next replica is asked when one fails,
 * or as a backup when one is late, and the first answer for a key wins. A key fails only if no replica could answer.
 * Keys are identified by their position in the list of reads, and a key is **open** until it has a hit or a miss.
 */
import * as Effect from "effect/Effect"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import { answerWith } from "../backend/adapters.ts"
import type { Answer, Outcome } from "../backend/answers.ts"
import { type Abandonable, Call, type RootCall } from "../backend/call.ts"
import { singleOrBatch } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { type Backups, WatchedRead } from "./backups.ts"
import type { Read, Replica } from "./replica.ts"

export const isBelowMinVersion = (outcome: Outcome, minVersion: bigint | undefined): boolean =>
  minVersion !== undefined &&
  (outcome._tag === "Miss" || (outcome._tag === "Versioned" && outcome.version < minVersion))

/** A failure of a whole batch is the outcome of each of its keys. */
const outcomeAt = (answer: Answer, index: number): Outcome =>
  answer._tag === "Batch" ? answer.outcomes[index]! : (answer as Outcome)

// Shared, as most reads need no array of their own.
const NO_CALLS: ReadonlyArray<ReplicaCall> = []
const ONLY_KEY: ReadonlyArray<number> = [0]

/** The call to one replica. */
class ReplicaCall extends Call {
  readonly #read: FailoverRead
  readonly replica: Replica
  /** The positions, among the read's keys, of those that this call asks for. */
  readonly positions: ReadonlyArray<number>
  /** Recorded when the call is sent, since the replica may catch up while its outdated answer is in transit. */
  minVersions: ReadonlyArray<bigint | undefined> | undefined
  backupSentAt: number | undefined

  constructor(rootCall: RootCall, read: FailoverRead, replica: Replica, positions: ReadonlyArray<number>) {
    super(rootCall)
    this.#read = read
    this.replica = replica
    this.positions = positions
  }

  protected receive(answer: Answer): void {
    this.#read.receive(this, answer)
  }
}

export class FailoverRead extends WatchedRead implements Abandonable {
  readonly #backups: Backups
  #order: ReadonlyArray<Replica>
  readonly #reads: ReadonlyArray<Read>
  readonly #rootCall: RootCall
  readonly #onProgress: (read: FailoverRead) => void
  /** The positions of the open keys. `#openCount` falls first, so that the last answer need not rebuild this list. */
  #open: ReadonlyArray<number>
  #openCount: number
  #nextReplica = 0
  #isAwaited = true
  #unanswered = NO_CALLS
  /** The replicas that were skipped for untrusted keys, with those keys' positions. They are the last resort. */
  #skipped: Array<readonly [Replica, ReadonlySet<number>]> | undefined
  readonly outcomes: Array<Outcome>
  /** Which replica gave each outcome. */
  readonly sources: Array<Replica>
  /** The positions of the keys for which a replica returned an outdated version, which was ignored. */
  outdated: Set<number> | undefined
  /** Backups go only to this many of the first replicas in the order. */
  backupLimit: number
  isLate = false
  isDone = false

  /** `onProgress` is called after each replica's answer and when the read is late, the last time with `isDone`. */
  constructor(
    backups: Backups,
    order: ReadonlyArray<Replica>,
    reads: ReadonlyArray<Read>,
    rootCall: RootCall,
    onProgress: (read: FailoverRead) => void
  ) {
    super()
    this.#backups = backups
    this.#order = order
    this.#reads = reads
    this.#rootCall = rootCall
    this.#onProgress = onProgress
    this.#open = reads.length === 1 ? ONLY_KEY : reads.map((_, position) => position)
    this.#openCount = reads.length
    // Preallocated, since V8 grows an empty array to 17 elements when it gets its first.
    this.outcomes = new Array<Outcome>(reads.length) // oxlint-disable-line unicorn/no-new-array
    this.sources = new Array<Replica>(reads.length) // oxlint-disable-line unicorn/no-new-array
    this.backupLimit = order.length
  }

  start(now: number): void {
    if (this.#rootCall.isAbandoned) return
    this.#rootCall.onAbandon(this)
    this.#backups.watch(this, now, this.#reads.length)
    this.#advance(now)
  }

  onLate(): boolean {
    this.isLate = true
    this.#onProgress(this)
    return !this.isDone && this.#nextReplica < this.backupLimit
  }

  sendBackup(now: number): number {
    // Sort the remaining replicas again, as their costs may have changed since the read began.
    const candidates = this.#order.slice(this.#nextReplica, this.backupLimit)
    const best = candidates.toSorted((a, b) => a.stats.cost(now) - b.stats.cost(now))
    this.#order = this.#order.toSpliced(this.#nextReplica, best.length, ...best)
    const call = this.#nextCall(this.backupLimit)
    if (call === undefined) return 0
    call.backupSentAt = now
    MemcachedMetrics.backupReads.updateUnsafe(call.positions.length, this.#rootCall.context)
    this.#backups.watch(this, now, 0)
    this.#send(call, now)
    return call.positions.length
  }

  receive(call: ReplicaCall, answer: Answer): void {
    const { minVersions, positions, replica } = call
    if (replica.stats.isTiming(call))
      replica.stats.endTiming(this.#backups.now(), outcomeAt(answer, 0)._tag === "MemcachedError")
    if (this.isDone) return
    if (this.#isAwaited) replica.stats.waiting -= positions.length
    this.#unanswered = this.#unanswered.length === 1 ? NO_CALLS : this.#unanswered.filter((each) => each !== call)

    for (let index = 0; index < positions.length; index++) {
      const position = positions[index]!
      if (!this.#isOpen(position)) continue
      const outcome = outcomeAt(answer, index)
      if (isBelowMinVersion(outcome, minVersions?.[index])) (this.outdated ??= new Set()).add(position)
      else {
        this.outcomes[position] = outcome
        this.sources[position] = replica
        if (outcome._tag !== "MemcachedError") this.#openCount--
      }
    }
    if (this.#openCount > 0) {
      this.#open = this.#open.filter((position) => this.#isOpen(position))
      this.#onProgress(this)
      return this.#advance(this.#backups.now())
    }
    const winningBackupSentAt = this.#unanswered.length > 0 ? call.backupSentAt : undefined
    this.#finish()
    if (winningBackupSentAt !== undefined) this.#backups.onBackupWon(positions.length, winningBackupSentAt)
  }

  /** The caller was interrupted. Its calls may never be answered, so their timings end here. */
  abandon(): void {
    for (const call of this.#unanswered)
      if (call.replica.stats.isTiming(call)) call.replica.stats.endTiming(this.#backups.now(), true)
    if (!this.isDone) this.#stop()
  }

  /** No caller waits for this read any more, so it gets no backup and no longer counts against its replicas. */
  endWaiting(): void {
    if (this.#isAwaited && this.#unanswered !== NO_CALLS)
      for (const { positions, replica } of this.#unanswered) replica.stats.waiting -= positions.length
    this.#isAwaited = false
    this.backupLimit = 0
  }

  #isOpen(position: number): boolean {
    const outcome = this.outcomes[position]
    return outcome === undefined || outcome._tag === "MemcachedError"
  }

  /** Asks the next replica, then the skipped ones as a last resort, and finishes when none is left. */
  #advance(now: number): void {
    if (this.isDone) return
    const call = this.#nextCall(this.#order.length)
    if (call !== undefined) return this.#send(call, now)
    if (this.#unanswered.length > 0) return
    while (this.#skipped?.[0] !== undefined) {
      const [replica, untrusted] = this.#skipped.shift()!
      const positions = this.#open.filter((position) => untrusted.has(position))
      if (positions.length === 0) continue
      const lastResort = new ReplicaCall(this.#rootCall, this, replica, positions)
      const answers = replica.readAsLastResort(this.#begin(lastResort))
      return answerWith(
        lastResort,
        Effect.map(answers, (outcomes) => ({ _tag: "Batch", outcomes }))
      )
    }
    // If only outdated versions were found, the key is a miss and not a failure.
    for (const position of this.#open) if (this.outdated?.has(position)) this.outcomes[position] = Replies.miss
    this.#finish()
  }

  /** The call to the next replica that may be read for any of the open keys. */
  #nextCall(limit: number): ReplicaCall | undefined {
    while (this.#nextReplica < limit) {
      const replica = this.#order[this.#nextReplica++]!
      const positions = replica.hasUntrustedKeys ? this.#trustedOn(replica) : this.#open
      if (positions.length > 0) return new ReplicaCall(this.#rootCall, this, replica, positions)
    }
    return undefined
  }

  #trustedOn(replica: Replica): ReadonlyArray<number> {
    const untrusted = new Set(this.#open.filter((position) => !replica.isTrusted(this.#reads[position]!.key)))
    if (untrusted.size > 0) (this.#skipped ??= []).push([replica, untrusted])
    return this.#open.filter((position) => !untrusted.has(position))
  }

  /** Records a call as unanswered, and returns its commands. */
  #begin(call: ReplicaCall): ReadonlyArray<Read> {
    const { positions, replica } = call
    const reads = this.#reads
    const commands = positions.length === reads.length ? reads : positions.map((position) => reads[position]!)
    call.minVersions = replica.minVersionsFor(commands)
    if (this.#isAwaited) replica.stats.waiting += positions.length
    this.#unanswered = this.#unanswered.length === 0 ? [call] : [...this.#unanswered, call]
    return commands
  }

  #send(call: ReplicaCall, now: number): void {
    call.replica.stats.startTiming(call, now)
    call.replica.path.submit(singleOrBatch(this.#begin(call)), call)
  }

  /** Unanswered calls are not abandoned, so that their replicas' response times are still measured. */
  #stop(): void {
    this.isDone = true
    this.#backups.unwatch(this)
    this.endWaiting()
  }

  #finish(): void {
    this.#stop()
    this.#onProgress(this)
  }
}
