/** Taking leases and giving them back. Both go on when the caller leaves, so that no lease is orphaned. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import { deleteOf } from "../backend/commands.ts"
import { attemptEach } from "../backend/slices.ts"
import { unreadableToken } from "../backend/unreadable.ts"
import type { Job } from "./job.ts"

export type Sighting = Found | Reply.Miss | MemcachedError

type Holder = Pick<Job<unknown>, "detach" | "root" | "settings">

export interface Lease {
  readonly storedKey: string
  readonly token: CasToken
}

export const isUnsupported = (outcome: { readonly _tag: string }): boolean =>
  outcome._tag === "MemcachedError" && (outcome as MemcachedError).reason._tag === "Unsupported"

export const leaseIn = (storedKey: string, sighting: Sighting): Lease | undefined =>
  sighting._tag === "Miss" && sighting.leased && sighting.placeholder !== undefined
    ? { storedKey, token: sighting.placeholder }
    : undefined

const detached = <A>(detach: Holder["detach"], effect: Effect.Effect<A>): Effect.Effect<Fiber.Fiber<A>> =>
  Effect.withFiber(({ context }) => Effect.succeed(detach(context, effect)))

/** Does not wait for the deletes, which are ahead of whatever the caller sends next. */
export const release = ({ detach, root }: Holder, leases: Iterable<Lease | undefined>): Effect.Effect<void> => {
  const deletes = Array.from(leases).flatMap((lease) => (lease ? deleteOf(lease.storedKey, lease.token) : []))
  return deletes.length === 0 ? Effect.void : Effect.asVoid(detached(detach, attemptEach(root, deletes)))
}

/** Replicas and some servers know neither leases nor tokens. A plain read will do there. */
const askForLeases = Effect.fnUntraced(function* ({ root, settings }: Holder, storedKeys: ReadonlyArray<string>) {
  const lifetime: Command.Lifetime = { _tag: "For", millis: settings.leaseMillis }
  const asks = storedKeys.map((key): Command.Lease => ({ _tag: "Lease", key, lifetime, refreshSeconds: 0 }))
  const sightings: ReadonlyArray<Sighting> = yield* attemptEach(root, asks)
  const isRefused = (sighting: Sighting) =>
    isUnsupported(sighting) && unreadableToken(sighting as MemcachedError) === undefined
  const refused = storedKeys.filter((_, index) => isRefused(sightings[index]!))
  if (refused.length === 0) return sightings
  const reads = (yield* attemptEach(
    root,
    refused.map((key): Command.Get => ({ _tag: "Get", key }))
  )).values()
  return sightings.map((sighting): Sighting => (isRefused(sighting) ? reads.next().value! : sighting))
})

/** Asks for each key's lease. Those that were won are released when `use` ends, unless it has called `keep`. */
export const withLeases = <A, E, R>(
  holder: Holder,
  storedKeys: ReadonlyArray<string>,
  use: (sightings: ReadonlyArray<Sighting>, keep: () => void) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const { detach } = holder
    let isKept = false
    const releaseWon = (sightings: ReadonlyArray<Sighting>) =>
      release(
        holder,
        sightings.map((sighting, index) => leaseIn(storedKeys[index]!, sighting))
      )
    return Effect.acquireUseRelease(
      detached(detach, askForLeases(holder, storedKeys)),
      (asking) => Effect.flatMap(Fiber.join(asking), (sightings) => use(sightings, () => (isKept = true))),
      (asking) => (isKept ? Effect.void : detached(detach, Effect.flatMap(Fiber.join(asking), releaseWon)))
    )
  })
