/**
 * An invalidation must reach every place that may hold the old value, which only the paths below the client know: a
 * key's own server as well as its stand-in, all replicas, a second server list. A `Routing` tells those paths what its
 * commands are for. It travels in the context, so that it also passes through a user's `Backend`.
 */
import * as Context from "effect/Context"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Call } from "./call.ts"
import type { Path } from "./path.ts"

export interface Routing {
  /** "overwrite" is an ordinary set or delete of a key whose invalidation is pending. */
  readonly purpose: "invalidate" | "invalidate tags" | "overwrite"
  /** The second server list that the commands are for. Undefined for the client's own. */
  readonly secondList: Path | undefined
  /** Called by a path that has a second list, which is how the client learns of it. */
  readonly onSecondList: (list: Path) => void
  /** The stand-ins have had this invalidation, so they are left alone until the key's own server takes it. */
  readonly sparesStandIns: boolean
  /** Set if a server that may have stood in for another did not answer. */
  standInError: MemcachedError | undefined
  /** Set if a command of an overwrite went to a stand-in. */
  hasUsedStandIn: boolean
}

export const CurrentRouting: Context.Reference<Routing | undefined> = Context.Reference<Routing | undefined>(
  "@effect-memcached/core/CurrentRouting",
  { defaultValue: () => undefined }
)

export const routingOf = ({ rootCall }: Call): Routing | undefined => Context.get(rootCall.context, CurrentRouting)

/** Sends everything to `first`, except the invalidations that the client repeats for `second`. */
export const withSecondList = (first: Path, second: Path): Path => ({
  ...first,
  isOpaque: first.isOpaque || second.isOpaque,
  submit: (command, call) => {
    const routing = routingOf(call)
    if (routing?.secondList === second) return second.submit(command, call)
    if (routing !== undefined && routing.secondList === undefined) routing.onSecondList(second)
    first.submit(command, call)
  }
})
