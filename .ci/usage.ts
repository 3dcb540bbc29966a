/** Calls that must compile as a user would first write them, and calls that must not. Nothing here runs. */
import { type BaseClient, Change, type MemcachedError, TaggedCache } from "@effect-memcached/core"
import { Effect, Option } from "effect"

type Op<A, E = never> = Effect.Effect<A, E | MemcachedError.MemcachedError>
type Sale = { readonly isSold: false } | { readonly isSold: true; readonly left: number }

declare const stock: BaseClient.Client<number>
declare const prices: Map<string, number>
declare const keys: BaseClient.Keys

export const fromBranches = stock.modify("k", (current) =>
  Option.isNone(current)
    ? Effect.succeed(["unknown", Change.keep])
    : Effect.succeed([{ left: current.value - 1 }, Change.write(current.value - 1)])
) satisfies Op<string | { left: number }>

export const fromGenerator = stock.modify(
  "k",
  Effect.fn(function* (current) {
    if (Option.isNone(current)) return yield* Effect.fail("unknown" as const)
    if (current.value === 0) return [{ isSold: false }, Change.keep] as const
    return [{ isSold: true, left: current.value - 1 }, Change.write(current.value - 1)] as const
  })
) satisfies Op<Sale, "unknown">

export const withoutConst = stock.modify("k", (current) =>
  Effect.gen(function* () {
    yield* Effect.log("selling")
    if (Option.isNone(current)) return [null, Change.keep]
    return [{ left: current.value }, Change.remove]
  })
) satisfies Op<null | { left: number }>

export const withTypeArguments: Op<boolean> = stock.modify<boolean, never, never>("k", () =>
  Effect.succeed([true, Change.keep])
)

// @ts-expect-error The change must be of the view's type.
export const wrongChange = stock.modify("k", () => Effect.succeed([true, Change.write("text")]))

export const created: Op<bigint> = Effect.map(stock.incr("k", 1, { initial: 0 }), (count) => count.value)
// @ts-expect-error Without `initial` it may be a miss.
export const maybe = Effect.map(stock.decr("k", 1), (count) => count.value)

export const batches = [stock.getMany(prices.keys()), stock.getMany(keys), stock.deleteMany(prices.keys())]
// @ts-expect-error A string is not a list of keys.
export const letters = stock.getMany("key")
// @ts-expect-error Nor is a Map.
export const entries = stock.getMany(prices)

export const together = stock.storeMany([{ key: "k", value: 1 }], { ttl: "1 minute", when: "absent" })
export const oneByOne = Effect.forEach([[{ key: "k", value: 1 }]], stock.storeMany)

const shared: BaseClient.LoadOptions = { ttl: "1 minute" }
export const loads = [
  stock.getOrLoad("k", Effect.succeed(1), shared),
  stock.getOrLoad("k", Effect.succeed(1), { ttlOf: (count) => (count === 0 ? "5 seconds" : "1 hour") })
]

export const invalidations: ReadonlyArray<Op<void>> = [
  stock.invalidate("k"),
  stock.invalidate(prices.keys(), { staleFor: "1 minute" }),
  stock.invalidateTags(["a", "b"])
]
// @ts-expect-error A duration needs a unit.
export const unitless = stock.withLocalCache(1000)

const tagged = TaggedCache.make(stock.withLocalCache("1 second"), (count, key) => [key, `count:${count.toFixed()}`])
export const taggedLoad: Op<number> = tagged.getOrLoad("k", Effect.succeed(1), { name: "stock" })
// @ts-expect-error An update would not keep the tags.
export const taggedUpdate = tagged.update
