import { Memcache } from "memcache"
import { MemcacheClient } from "memcache-client"
import Memcached from "memcached"
import memjs from "memjs"
import * as Assert from "node:assert"
import type { Data } from "../data.ts"
import { callbackRunner, type Driver } from "../meter.ts"
import { type Job, mixedOperation } from "../workloads.ts"

type Done<A> = (result: A) => void

/** Another npm client, adapted to callbacks, which cost the least. A failure ends the process. */
export interface Peer {
  get(key: string, done: Done<unknown>): void
  set(key: string, value: string | Buffer, done: Done<unknown>): void
  getMany(keys: Array<string>, done: Done<(key: string) => unknown>): void
  incr(key: string, done: Done<unknown>): void
  /** Sends one gets and one cas, and reports whether the cas stored. */
  tryIncrement?(key: string, done: Done<boolean>): void
}

const orThrow =
  <A>(done: Done<A>) =>
  (error: unknown, result: A): void => {
    if (error) throw error
    done(result)
  }

export const peers: Record<string, (job: Job) => Peer> = {
  // It has neither a multi-get nor CAS.
  memjs: ({ kind, servers }) => {
    const client = memjs.Client.create(servers.join(","), { timeout: 5 })
    const get: Peer["get"] = (key, done) =>
      client.get(
        key,
        orThrow<Buffer | null>((value) => done(kind === "bytes" ? value : value?.toString()))
      )
    return {
      get,
      set: (key, value, done) => client.set(key, value, {}, orThrow(done)),
      incr: (key, done) =>
        client.increment(key, 1, {}, (error, _, count) => {
          if (error) throw error
          done(count)
        }),
      getMany: (keys, done) => {
        const found = new Map<string, unknown>()
        for (const key of keys)
          get(key, (value) => found.set(key, value).size === keys.length && done((each) => found.get(each)))
      }
    }
  },

  memcached: ({ servers }) => {
    const client = new Memcached([...servers], { poolSize: 1 })
    return {
      get: (key, done) => client.get(key, orThrow(done)),
      set: (key, value, done) => client.set(key, value, 0, orThrow(done)),
      incr: (key, done) => client.incr(key, 1, orThrow(done)),
      getMany: (keys, done) =>
        client.getMulti(
          keys,
          orThrow<Record<string, unknown>>((found) => done((key) => found[key]))
        ),
      tryIncrement: (key, done) =>
        client.gets(
          key,
          orThrow<{ [key: string]: unknown; cas: string }>((item) =>
            client.cas(key, String(Number(item[key]) + 1), item.cas, 0, orThrow(done))
          )
        )
    }
  },

  // It does not shard, so it is given one client per server and the cheapest way to pick among them.
  "memcache-client": ({ servers }) => {
    const clients = servers.map((server) => new MemcacheClient({ server, noDelay: true, lifetime: 3600 }))
    const pick = (key: string): MemcacheClient => clients[key.charCodeAt(key.length - 1) % clients.length]!
    return {
      get: (key, done) =>
        void pick(key)
          .get(key)
          .then((item) => done(item?.value)),
      set: (key, value, done) => void pick(key).set(key, value).then(done),
      incr: (key, done) => void pick(key).incr(key, 1).then(done),
      getMany: (keys, done) =>
        void clients[0]!
          .get<Record<string, { tokens: Array<string>; value: unknown }>>(keys)
          .then((found) => done((key) => found[key]?.value)),
      tryIncrement: (key, done) =>
        void pick(key)
          .gets<string>(key)
          .then(({ casUniq, value }) => pick(key).cas(key, String(Number(value) + 1), { casUniq }))
          .then(
            () => done(true),
            (error: Error) => (error.message === "EXISTS" ? done(false) : Promise.reject(error))
          )
    }
  },

  // It has strings only, and no way to read a token.
  memcache: ({ servers }) => {
    // Its timeout also closes an idle socket, and it loses calls that reconnect together. A worker can idle for long.
    const client = new Memcache({ nodes: [...servers], timeout: 600_000 })
    return {
      get: (key, done) => void client.get(key).then(done),
      set: (key, value, done) => void client.set(key, value as string).then(done),
      incr: (key, done) => void client.incr(key, 1).then(done),
      getMany: (keys, done) => void client.gets(keys).then((found) => done((key) => found.get(key)))
    }
  }
}

export const connect = async (job: Job, data: Data): Promise<Driver> => {
  const peer = peers[job.client]!(job)
  const { batches, counterKey, decoded, keys, tenants, values } = data
  const { inFlight } = job.workload
  const keyAt = (index: number): string =>
    tenants.length === 0 ? keys[index]! : `${tenants[index % tenants.length]}:${keys[index]}`
  const encode = (index: number): string | Buffer =>
    job.kind === "records" ? JSON.stringify(decoded[index]) : values[index]!
  // A peer only parses a record, whereas our client also checks it against its schema.
  const get: Peer["get"] =
    job.kind === "records" ? (key, done) => peer.get(key, (json) => done(JSON.parse(json as string))) : peer.get
  const read = (key: string): Promise<unknown> => new Promise((done) => get(key, done))
  await data.forEachKey((index) => new Promise((done) => peer.set(keyAt(index), values[index]!, done)))
  await new Promise((done) => peer.set(counterKey, "0", done))

  const call = (index: number, done: () => void): void => {
    const operation = job.workload.operation === "mixed" ? mixedOperation(index) : job.workload.operation
    if (operation === "set") return peer.set(keys[index]!, encode(index), done)
    if (operation === "miss") {
      const key = data.newKey(index)
      return peer.get(key, (found) => {
        Assert.equal(found, undefined)
        data.check(index, decoded[index])
        peer.set(key, encode(index), done)
      })
    }
    if (operation === "cas") return peer.tryIncrement!(counterKey, (stored) => (stored ? done() : call(index, done)))
    if (operation === "incr") {
      return peer.incr(keys[index]!, (count) => {
        data.checkIncrement(index, count)
        done()
      })
    }
    // Cache-aside that hits is one get.
    if (operation === "get" || operation === "getOrLoad") {
      return get(keyAt(index), (value) => {
        data.check(index, value)
        done()
      })
    }
    peer.getMany(batches[index % batches.length]!, (valueOf) => {
      data.checkBatch(index % batches.length, valueOf)
      done()
    })
  }

  return {
    run: callbackRunner(inFlight, keys.length, call),
    get: (index, done) => get(keys[index]!, done),
    verify: async (calls) => {
      await data.forEachKey(async (index) => data.check(index, await read(keyAt(index))))
      if (job.workload.operation === "cas") Assert.equal(String(await read(counterKey)), String(calls))
    }
  }
}
