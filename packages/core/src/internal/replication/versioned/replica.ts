import * as Effect from "effect/Effect"
import type * as Command from "../../../Command.ts"
import { type Call, ChildCall, noTiming } from "../../backend/call.ts"
import { deleteOf } from "../../backend/commands.ts"
import { attemptBatch, type Path } from "../../backend/path.ts"
import { asUnsent } from "../../backend/replies.ts"
import type { RunInBackground } from "../../support/background.ts"
import type { PendingWork } from "../../support/pendingWork.ts"
import { isBelowMinVersion } from "../failoverRead.ts"
import { MissedWrites } from "../missedWrites.ts"
import { MAX_RUNNING } from "../repairs.ts"
import { type Read, Replica } from "../replica.ts"
import { WriteOrder } from "./writeOrder.ts"

/** The highest version that another replica has acknowledged and this one has not, and its write's sequence number. */
export interface MinVersion {
  readonly version: bigint
  readonly sequence: number
}

export interface VersionedReplicaOptions {
  /** Shows items as they are stored, header included. */
  readonly stored: Path
  /** The same items, with `Getv` and `Upsert`. */
  readonly versioned: Path
  readonly maxMissedKeys: number
  readonly run: RunInBackground
  readonly pendingWork: PendingWork
  /** Repairs a key on all replicas. */
  readonly converge: (key: string) => Effect.Effect<unknown>
}

/**
 * A replica that takes upserts. When it misses one, the key is not deleted here, since another process may have stored
 * an even higher version. The key gets a minimum version instead, and answers below it are ignored.
 */
export class VersionedReplica extends Replica {
  readonly stored: Path
  readonly #versioned: Path
  readonly #order: WriteOrder
  readonly #minVersions: MissedWrites<MinVersion>

  constructor({ converge, maxMissedKeys, run, stored, versioned, pendingWork }: VersionedReplicaOptions) {
    const order = new WriteOrder(versioned, pendingWork)
    super(order, maxMissedKeys, run)
    this.stored = stored
    this.#versioned = versioned
    this.#order = order
    this.#minVersions = new MissedWrites(maxMissedKeys, run, (keys) =>
      Effect.flatMap(this.#findBehind(keys.filter((key) => this.isIdle(key))), (behind) =>
        Effect.forEach(behind, converge, { concurrency: MAX_RUNNING, discard: true })
      )
    )
  }

  minVersionOf(key: string): MinVersion | undefined {
    return this.#minVersions.marks.get(key)
  }

  override minVersionsFor(reads: ReadonlyArray<Read>): ReadonlyArray<bigint | undefined> | undefined {
    return this.#minVersions.marks.size === 0 ? undefined : reads.map(({ key }) => this.minVersionOf(key)?.version)
  }

  raiseMinVersion(key: string, minVersion: MinVersion): void {
    if (minVersion.version >= (this.minVersionOf(key)?.version ?? 0n)) this.#minVersions.add(key, minVersion)
    this.#minVersions.startCatchUp(key)
  }

  /** Removes the key's minimum version, unless it has been raised since `minVersion` was read. */
  dropMinVersion(key: string, minVersion: MinVersion | undefined): void {
    if (this.minVersionOf(key) === minVersion) this.#minVersions.marks.delete(key)
  }

  override endWrite(key: string, sequence: number, isAcknowledged: boolean): void {
    if (isAcknowledged) this.#dropMinVersionBefore(key, sequence)
    super.endWrite(key, sequence, isAcknowledged)
  }

  override markMissed(key: string, sequence: number): void {
    this.#dropMinVersionBefore(key, sequence)
    super.markMissed(key, sequence)
  }

  /** If this replica missed an earlier set or delete, the key is deleted first, or its old version could still win. */
  upsert(command: Command.Upsert, sequence: number, call: Call): void {
    const { key } = command
    const { marks } = this.missed
    this.#order.enter(key, "upsert", call, (orderedCall) => {
      const missedSequence = marks.get(key)
      if (missedSequence === undefined || missedSequence > sequence) return this.#versioned.submit(command, orderedCall)
      const deleteCall = new ChildCall(orderedCall.rootCall, (answer) => {
        if (answer._tag === "MemcachedError") return orderedCall.settle(asUnsent(answer), noTiming)
        if (marks.get(key) === missedSequence) marks.delete(key)
        this.#versioned.submit(command, orderedCall)
      })
      this.#versioned.submit(deleteOf(key), deleteCall)
    })
  }

  protected override isIdle(key: string): boolean {
    return this.#order.isIdle(key)
  }

  /** A set or a delete resets the key's version, so a minimum from an earlier upsert no longer applies. */
  #dropMinVersionBefore(key: string, sequence: number): void {
    if ((this.minVersionOf(key)?.sequence ?? Infinity) < sequence) this.#minVersions.marks.delete(key)
  }

  /** The keys still below their minimum version. Only this replica is asked, so its outage adds no load to others. */
  #findBehind(keys: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<string>> {
    if (keys.length === 0) return Effect.succeed([])
    const minVersions = keys.map((key) => this.minVersionOf(key))
    const reads = keys.map((key): Command.Getv => ({ _tag: "Getv", key }))
    return Effect.map(attemptBatch(this.#versioned, reads), (outcomes) =>
      keys.filter((key, index) => {
        const outcome = outcomes[index]!
        if (isBelowMinVersion(outcome, minVersions[index]?.version)) return true
        // The key is up to date, or unreadable here. In both cases no outdated value can be served.
        if (outcome._tag !== "MemcachedError" || ["CodecError", "InvalidKey"].includes(outcome.reason._tag))
          this.dropMinVersion(key, minVersions[index])
        return false
      })
    )
  }
}
