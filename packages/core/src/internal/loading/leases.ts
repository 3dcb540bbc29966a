/** Takes and releases leases. The commands finish even if the caller is interrupted, so no lease is left behind. */
import type { Cause } from "effect/Cause"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import { isUnsupported, type Outcome } from "../backend/answers.ts"
import { type Caller, DetachedCall } from "../backend/call.ts"
import { deleteOf } from "../backend/commands.ts"
import { outcomePerCommand, type Path, singleOrBatch } from "../backend/path.ts"
import * as Placeholders from "../backend/placeholders.ts"
import { attemptInSlices, SLICE_COMMANDS } from "../backend/slices.ts"
import { UnusableItem } from "../backend/unusable.ts"
import type { LoadRequest, ReadResult } from "./request.ts"

export interface Lease {
  readonly storedKey: string
  readonly token: CasToken
}

/** Deletes leases. If there are any, it calls `onGone` when the server has answered. */
export type Release = (leases: ReadonlyArray<Lease>, onGone?: () => void) => void

/** Replicas and some servers support neither leases nor tokens. */
const lacksLeases = (read: ReadResult): boolean => isUnsupported(read) && !(read instanceof UnusableItem)

/** The leases of one call. Closing the client waits until the call has ended and each lease is filled or released. */
export class Leases {
  readonly #root: Path
  readonly #reads: Path
  readonly #caller: Caller
  readonly #lifetime: Command.Lifetime
  readonly #endWork: () => void
  /** Counts the call itself, its unanswered commands and its loads. The pending work ends at zero. */
  #references = 1
  /** Leases that were granted and not yet handed to a load. */
  #held: Array<Lease> = []
  #isClosed = false

  /** `reads` is the path for `ask`, which may differ from the client's root in how it reads items. */
  constructor({ settings, view }: LoadRequest, { cache, context }: Caller, reads: Path) {
    this.#root = view.client.root
    this.#reads = reads
    this.#caller = { cache, context }
    this.#lifetime = { _tag: "For", millis: settings.leaseMillis }
    this.#endWork = view.keyspace.pendingWork.begin()
  }

  /** Reads each key, and asks for its lease if it has no item and `mayLease`. */
  ask(storedKeys: ReadonlyArray<string>, mayLease = true): Effect.Effect<ReadonlyArray<ReadResult>> {
    if (storedKeys.length === 0) return Effect.succeed([])
    const commands = storedKeys.map((key): Command.Keyed =>
      mayLease ? { _tag: "Lease", key, lifetime: this.#lifetime, refreshSeconds: 0 } : { _tag: "Gets", key }
    )
    return Effect.callback((resume) =>
      this.#send(this.#reads, commands, [], (outcomes, crash) => {
        const reads = outcomes as ReadonlyArray<ReadResult>
        reads.forEach((read, index) => {
          const token = read._tag === "Miss" && read.leased ? Placeholders.leaseToken(read) : undefined
          if (token !== undefined) this.#held.push({ storedKey: storedKeys[index]!, token })
        })
        if (this.#isClosed) this.#release(this.#held.splice(0))
        else if (crash !== undefined) resume(Effect.failCause(crash as Cause<never>))
        else resume(reads.some(lacksLeases) ? this.#plainReads(storedKeys, reads) : Effect.succeed(reads))
      })
    )
  }

  /** Hands the leases held so far to a load, which must call the returned function exactly once. */
  handOver(): Release {
    this.#held = []
    this.#references++
    return (unfilled, onGone) => {
      this.#release(unfilled, onGone)
      this.#dropReference()
    }
  }

  /** Leaves the leases held so far to expire. */
  keepUntilExpiry(): void {
    this.#held = []
  }

  /** Called when the call ends. Releases the leases that it still holds, and any that are granted later. */
  close(): void {
    this.#isClosed = true
    this.#release(this.#held.splice(0))
    this.#dropReference()
  }

  /** Repeats as a plain `Get` each read that the backend does not support. */
  #plainReads(keys: ReadonlyArray<string>, reads: ReadonlyArray<ReadResult>): Effect.Effect<Array<ReadResult>> {
    const gets = keys.flatMap((key, index) => (lacksLeases(reads[index]!) ? ({ _tag: "Get", key } as const) : []))
    return Effect.map(attemptInSlices(this.#reads, gets), (plain) => {
      let next = 0
      return reads.map((read) => (lacksLeases(read) ? plain[next++]! : read))
    })
  }

  #release(leases: ReadonlyArray<Lease>, onGone = constVoid): void {
    if (leases.length === 0) return
    const deletes = leases.map(({ storedKey, token }) => deleteOf(storedKey, token))
    this.#send(this.#root, deletes, [], onGone)
  }

  /** Sends the commands that have no outcome yet, a slice at a time. `crash` is a defect of a user's `Backend`. */
  #send(
    path: Path,
    commands: ReadonlyArray<Command.Keyed>,
    outcomes: Array<Outcome>,
    done: (outcomes: ReadonlyArray<Outcome>, crash?: Cause<unknown>) => void
  ): void {
    const slice = commands.length === 1 ? commands : commands.slice(outcomes.length, outcomes.length + SLICE_COMMANDS)
    const call = new DetachedCall(
      this.#caller,
      (answer) => {
        outcomes.push(...outcomePerCommand(answer, slice.length))
        if (outcomes.length < commands.length) this.#send(path, commands, outcomes, done)
        else done(outcomes)
        this.#dropReference()
      },
      (crash) => {
        done(outcomes, crash)
        this.#dropReference()
      }
    )
    this.#references++
    path.submit(singleOrBatch(slice), call)
  }

  #dropReference(): void {
    if (--this.#references === 0) this.#endWork()
  }
}
