import { BentoCache, bentostore } from "bentocache"
import { MemoryDriver } from "bentocache/drivers/memory"
import { redisDriver } from "bentocache/drivers/redis"
import { Redis } from "ioredis"
import { setTimeout as sleep } from "node:timers/promises"
import { type Data, type Product, tagsOf } from "../data.ts"
import { type Driver, promiseRunner } from "../meter.ts"
import type { Job } from "../workloads.ts"

/** Longer than any run. A number spares BentoCache the parsing of a duration. */
const TTL_MILLIS = 3_600_000

/** BentoCache gives both tiers the same TTL, so this memory tier sets its own. */
const memoryTier = (millis: number) => {
  class ShortLivedMemory extends MemoryDriver {
    override set(key: string, value: string): boolean {
      return super.set(key, value, millis)
    }
  }
  return {
    // It keeps JSON. With `serialize: false`, it throws on reading a copy that came from Redis.
    options: { maxItems: 100_000, maxSize: 64 * 1024 * 1024 },
    factory: (options: ConstructorParameters<typeof MemoryDriver>[0]) => new ShortLivedMemory(options)
  }
}

const factory = (): never => {
  throw new Error("It should have been a hit")
}

/** BentoCache over Redis, with a memory tier if the workload keeps copies. It has no bus, and checks no schema. */
export const connect = async ({ servers, workload }: Job, data: Data): Promise<Driver> => {
  const { decoded, keys, sequence } = data
  const { inFlight, keyPrefix, localCacheMillis, tagged } = workload
  const [host, port] = servers[0]!.split(":")
  const connection = new Redis({ host: host!, port: Number(port), enableAutoPipelining: true })
  const open = (copyMillis?: number) => {
    const store = bentostore({ prefix: keyPrefix ?? "" }).useL2Layer(redisDriver({ connection }))
    if (copyMillis !== undefined) store.useL1Layer(memoryTier(copyMillis))
    return new BentoCache({ default: "products", ttl: TTL_MILLIS, stores: { products: store } }).use("products")
  }
  const direct = open()
  const cache = open(localCacheMillis)

  const tags = decoded.map((value) => (tagged ? tagsOf(value as Product) : []))
  if (tagged) {
    // A tag that has never been invalidated has no key, which costs BentoCache a lock and a second read at each hit.
    await direct.deleteByTag({ tags: tags.flat() })
    // An item is valid only if it is from a later millisecond.
    await sleep(5)
  }
  await data.forEachKey((index) => direct.set({ key: keys[index]!, value: decoded[index], tags: tags[index]! }))

  const call = (position: number): Promise<unknown> => {
    const index = sequence.index(position)
    const key = keys[index]!
    return sequence.isWrite(position) ? cache.set({ key, value: decoded[index] }) : cache.getOrSet({ key, factory })
  }
  return {
    run: promiseRunner(inFlight, sequence.length, call, (position, result) => data.checkAt(position, result)),
    get: () => {
      throw new Error("BentoCache serves no HTTP workload")
    },
    verify: () => data.forEachKey(async (index) => data.check(index, await direct.get({ key: keys[index]! })))
  }
}
