/**
 * Cache-aside. A hit is one plain read. A miss asks for a lease, and then loads, joins a load of this client, or waits
 * for another process's. `getOrLoad` is the case of one key.
 *
 * - A load belongs to the client. It goes on while anyone waits, and stops when nobody does.
 * - A caller joins only a load for the placeholder that it has itself seen, so no change lies between. That load
 *   may have ended while the reply was on its way. Without leases, only this client's own changes are known.
 * - Behind a user's `Backend` a key may name many items, so callers wait for each other but share no result.
 * - A caller that joins decodes a value of its own, with its own codec, and judges faults by its own options.
 */
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Scope } from "effect/Scope"
import type { Client, LoadOptions } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Found } from "../backend/answers.ts"
import { ask, type Path } from "../backend/path.ts"
import { distinct, inSlices } from "../backend/slices.ts"
import type { Space } from "../backend/space.ts"
import { decoderOf } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toKeyList } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { OutageLog } from "../support/outageLog.ts"
import { Fill, type Sharing } from "./fill.ts"
import { Flights } from "./flights.ts"
import { isDue, type Job } from "./job.ts"
import type { Sighting } from "./leases.ts"
import { Refreshes } from "./refreshes.ts"
import { type Settings, toSettings } from "./settings.ts"
import { mayBeUnreadable } from "./vacancies.ts"
import { Watches } from "./watches.ts"

/** What all loads of one client have in common. */
export interface Loads extends Sharing {
  readonly root: Path
  readonly log: OutageLog
  readonly refreshes: Refreshes
}

export const makeLoads = (root: Path): Effect.Effect<Loads, never, Scope> =>
  Effect.map(Refreshes.make, (refreshes) => ({
    root,
    refreshes,
    flights: new Flights(),
    watches: new Watches(),
    log: new OutageLog("getOrLoad goes on without the cache.")
  }))

/** What a call's first read has found. */
class Findings<A> {
  readonly values = new Map<string, A>()
  readonly due = new Map<string, Found>()
  readonly misses: Array<string> = []
  readonly failures = new Map<string, MemcachedError>()

  /** `item` is the hit as it was decoded. */
  add(settings: Settings, key: string, sighting: Sighting, item: { readonly value: A } | MemcachedError | undefined) {
    if (sighting._tag === "Hit" && item !== undefined && !("_tag" in item)) {
      this.values.set(key, item.value)
      if (isDue(settings, sighting)) this.due.set(key, sighting)
    } else if (sighting._tag === "MemcachedError" && !mayBeUnreadable(sighting)) this.failures.set(key, sighting)
    else this.misses.push(key)
  }
}

/** Loads what is missing, and starts the refreshes that are due. */
const complete = <A, E, R>(
  loads: Loads,
  job: Job<A, E, R>,
  { due, failures, misses, values }: Findings<A>
): Effect.Effect<ReadonlyMap<string, A>, E | MemcachedError, R> => {
  const onHit = (key: string, found: Found) => isDue(job.settings, found) && due.set(key, found)
  const filled =
    misses.length + failures.size === 0
      ? Effect.void
      : Effect.contextWith((context: Context<R>) =>
          job.space.work.track(new Fill(job, loads, context, values, onHit).run(misses, failures))
        )
  return Effect.flatMap(filled, () =>
    Effect.as(due.size === 0 ? Effect.void : loads.refreshes.request(job, due), values)
  )
}

const isMap = (u: unknown): boolean => ["get", "has"].every((name) => Predicate.hasProperty(u, name))

const checked =
  <A, E, R>(load: Job<A, E, R>["load"]): Job<A, E, R>["load"] =>
  (keys) => {
    const refuse = (given: unknown) => failCounted(invalid("load", "a function that gives an Effect of a Map", given))
    const loading = load(keys)
    if (!Effect.isEffect(loading)) return refuse(loading)
    return Effect.flatMap(loading, (values) => (isMap(values) ? Effect.succeed(values) : refuse(values)))
  }

export const loadMethods = <A>(
  loads: Loads,
  space: Space,
  codec: Codec<A>
): Pick<Client<A>, "getOrLoad" | "getOrLoadMany"> => {
  const { path } = space
  const { log, root } = loads
  const decoder = decoderOf(codec)
  const decode = (sighting: Sighting) => (sighting._tag === "Hit" ? decoder.decode(sighting) : undefined)

  // A hit needs no token, and a TTL only if it may be refreshed early.
  const readOf = (key: string, { refreshSeconds }: Settings): Command.Get | Command.Gets =>
    refreshSeconds > 0 || path.isOpaque ? { _tag: "Gets", key } : { _tag: "Get", key }

  const toJob = <E, R>(
    settings: Settings,
    options: LoadOptions<A> | undefined,
    mayLeaveOut: boolean,
    load: Job<A, E, R>["load"]
  ): Job<A, E, R> => ({
    space,
    root,
    detach: space.work.detacher(),
    log,
    codec,
    decoder,
    settings,
    options,
    mayLeaveOut,
    load
  })

  return {
    getOrLoad: <E, R>(key: string, load: Effect.Effect<A, E, R>, options?: LoadOptions<A>) => {
      const settings = Effect.isEffect(load) ? toSettings(options) : invalid("load", "an Effect", load)
      if ("_tag" in settings) return failCounted(settings)
      const onRead = (sighting: Sighting): Effect.Effect<A, E | MemcachedError, R> => {
        const item = decode(sighting)
        if (item !== undefined && !("_tag" in item) && !isDue(settings, sighting as Found))
          return Effect.succeed(item.value)
        const findings = new Findings<A>()
        findings.add(settings, key, sighting, item)
        const job = toJob(settings, options, false, () => Effect.map(load, (value) => new Map([[key, value]])))
        return Effect.map(complete(loads, job, findings), (values) => values.get(key) as A)
      }
      return ask(path, readOf(key, settings), onRead, decoder.acceptsText)
    },

    getOrLoadMany: (keys, load, options) => {
      const settings = checkFunction("load", load) ?? toSettings(options)
      if ("_tag" in settings) return failCounted(settings)
      const list = toKeyList(keys)
      if ("_tag" in list) return failCounted(list)
      return Effect.suspend(() => {
        const job = toJob(settings, options, true, checked(load))
        const findings = new Findings<A>()
        const reads = inSlices(
          path,
          list,
          distinct((key) => readOf(key, settings)),
          (key, sighting) => findings.add(settings, key, sighting, decode(sighting)),
          decoder.acceptsText
        )
        // A user's `Backend` may fail a batch as a whole.
        const orFailures = Effect.catch(reads, (error) =>
          Effect.sync(() => {
            const seen = new Set([...findings.values.keys(), ...findings.misses])
            for (const key of list) if (!seen.has(key)) findings.failures.set(key, error)
          })
        )
        return space.work.track(Effect.flatMap(orFailures, () => complete(loads, job, findings)))
      })
    }
  }
}
