import { LRUCache } from "lru-cache"
import type { Data } from "../data.ts"
import { type Driver, promiseRunner } from "../meter.ts"
import { type Job, LRU_OVER } from "../workloads.ts"
import { type Peer, peers } from "./peers.ts"

/** The local cache that an application would write for itself. It checks no schema, and its callers share each value. */
const makeCache = (peer: Peer, ttl: number) => {
  // Knowing `max`, lru-cache keeps its lists in typed arrays.
  const copies = new LRUCache<string, {}>({ ttl, max: 100_000, maxSize: 64 * 1024 * 1024 })

  const set = async (key: string, value: {}): Promise<void> => {
    const json = JSON.stringify(value)
    await new Promise((done) => peer.set(key, json, done))
    copies.set(key, value, { size: key.length + json.length })
  }

  const getOrLoad = async (key: string, load: (key: string) => Promise<{}>): Promise<{}> => {
    const copy = copies.get(key)
    if (copy !== undefined) return copy
    const json = await new Promise<unknown>((done) => peer.get(key, done))
    const value = typeof json === "string" ? JSON.parse(json) : await load(key)
    if (typeof json === "string") copies.set(key, value, { size: key.length + json.length })
    else await set(key, value)
    return value
  }

  return { getOrLoad, set }
}

const load = (key: string): Promise<never> => Promise.reject(new Error(`${key} should have been a hit`))

export const connect = async (job: Job, data: Data): Promise<Driver> => {
  const { decoded, keys, sequence, values } = data
  const peer = peers[job.client.slice(LRU_OVER.length)]!(job)
  await data.forEachKey((index) => new Promise((done) => peer.set(keys[index]!, values[index]!, done)))

  const cache = makeCache(peer, job.workload.localCacheMillis!)
  const call = (position: number): Promise<unknown> => {
    const index = sequence.index(position)
    return sequence.isWrite(position) ? cache.set(keys[index]!, decoded[index]!) : cache.getOrLoad(keys[index]!, load)
  }
  return {
    run: promiseRunner(job.workload.inFlight, sequence.length, call, (position, result) =>
      data.checkAt(position, result)
    ),
    get: () => {
      throw new Error("lru-cache serves no HTTP workload")
    },
    verify: () =>
      data.forEachKey(async (index) => {
        const json = await new Promise<unknown>((done) => peer.get(keys[index]!, done))
        data.check(index, JSON.parse(String(json)))
      })
  }
}
