import * as Effect from "effect/Effect"
import type * as Command from "../../../Command.ts"
import { type Call, noTrip, Relay } from "../../backend/call.ts"
import { deleteOf } from "../../backend/commands.ts"
import { attemptAll, type Path } from "../../backend/path.ts"
import { asUnsent } from "../../backend/replies.ts"
import type { RunInBackground } from "../../support/background.ts"
import type { Work } from "../../support/pendingWork.ts"
import { isBelow } from "../failoverRead.ts"
import { MissedKeys } from "../missedKeys.ts"
import { MAX_RUNNING } from "../repairs.ts"
import { type Read, Replica } from "../replica.ts"
import { Order } from "./writeOrder.ts"

/** The highest version that another replica has acknowledged and this one has not, and the number of that write. */
export interface Floor {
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
  readonly work: Work
  /** Repairs a key on all replicas. */
  readonly converge: (key: string) => Effect.Effect<unknown>
}

/**
 * A replica that takes upserts. One that it misses is no reason to delete the key here, where another process may have
 * put a higher version still. The key gets a floor instead, and answers below the floor do not count.
 */
export class VersionedReplica extends Replica {
  readonly stored: Path
  readonly #versioned: Path
  readonly #order: Order
  readonly #floors: MissedKeys<Floor>

  constructor({ converge, maxMissedKeys, run, stored, versioned, work }: VersionedReplicaOptions) {
    const order = new Order(versioned, work)
    super(order, maxMissedKeys, run)
    this.stored = stored
    this.#versioned = versioned
    this.#order = order
    this.#floors = new MissedKeys(maxMissedKeys, run, (keys) =>
      Effect.flatMap(this.#findBehind(keys.filter((key) => this.isIdle(key))), (behind) =>
        Effect.forEach(behind, converge, { concurrency: MAX_RUNNING, discard: true })
      )
    )
  }

  floorOf(key: string): Floor | undefined {
    return this.#floors.marks.get(key)
  }

  override minVersionsFor(reads: ReadonlyArray<Read>): ReadonlyArray<bigint | undefined> | undefined {
    return this.#floors.marks.size === 0 ? undefined : reads.map(({ key }) => this.floorOf(key)?.version)
  }

  raiseFloor(key: string, floor: Floor): void {
    if (floor.version >= (this.floorOf(key)?.version ?? 0n)) this.#floors.add(key, floor)
    this.#floors.startCatchUp()
  }

  /** Ends a floor, unless it has been raised since it was read. */
  dropFloor(key: string, floor: Floor | undefined): void {
    if (this.floorOf(key) === floor) this.#floors.marks.delete(key)
  }

  override endWrite(key: string, sequence: number, isAcknowledged: boolean): void {
    if (isAcknowledged) this.#dropFloorBefore(key, sequence)
    super.endWrite(key, sequence, isAcknowledged)
  }

  override markMissed(key: string, sequence: number): void {
    this.#dropFloorBefore(key, sequence)
    super.markMissed(key, sequence)
  }

  /** A set or delete that this replica missed is made up for first, or the version that it replaced could still win. */
  upsert(command: Command.Upsert, sequence: number, call: Call): void {
    const { key } = command
    const { marks } = this.missed
    this.#order.enter(key, "upsert", call, (turn) => {
      const missed = marks.get(key)
      if (missed === undefined || missed > sequence) return this.#versioned.submit(command, turn)
      const deleted = new Relay(turn.origin, (answer) => {
        if (answer._tag === "MemcachedError") return turn.settle(asUnsent(answer), noTrip)
        if (marks.get(key) === missed) marks.delete(key)
        this.#versioned.submit(command, turn)
      })
      this.#versioned.submit(deleteOf(key), deleted)
    })
  }

  protected override isIdle(key: string): boolean {
    return this.#order.isIdle(key)
  }

  /** After a set or a delete the versions start again. */
  #dropFloorBefore(key: string, sequence: number): void {
    if ((this.floorOf(key)?.sequence ?? Infinity) < sequence) this.#floors.marks.delete(key)
  }

  /** Asks this replica alone, so that the others have no work while it is away. */
  #findBehind(keys: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<string>> {
    if (keys.length === 0) return Effect.succeed([])
    const floors = keys.map((key) => this.floorOf(key))
    const reads = keys.map((key): Command.Getv => ({ _tag: "Getv", key }))
    return Effect.map(attemptAll(this.#versioned, reads), (outcomes) =>
      keys.filter((key, index) => {
        const outcome = outcomes[index]!
        if (isBelow(outcome, floors[index]?.version)) return true
        // What cannot be read here cannot be read out of date either.
        if (outcome._tag !== "MemcachedError" || ["CodecError", "InvalidKey"].includes(outcome.reason._tag))
          this.dropFloor(key, floors[index])
        return false
      })
    )
  }
}
