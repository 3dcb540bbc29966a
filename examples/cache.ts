import type { Backend, BaseClient, MemcachedError } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { TestMemcached } from "@effect-memcached/testkit"
import { Console, Effect, Layer } from "effect"

/** The examples' cache: real servers when MEMCACHED_SERVERS is set, and the in-memory store otherwise. */
export const CacheLayer = Layer.unwrap(
  Effect.gen(function* () {
    const options = yield* NodeMemcached.config
    yield* Console.log(
      options.servers === undefined
        ? "Running in memory. Set MEMCACHED_SERVERS to use real servers."
        : "Running on the real servers in MEMCACHED_SERVERS."
    )
    // Keys of this run's own, so that an example neither meets nor harms anything in a shared cache.
    const keyPrefix = `example:${crypto.randomUUID()}:`
    const layer: Layer.Layer<BaseClient.BaseClient | Backend.Backend, MemcachedError.MemcachedError> =
      options.servers === undefined
        ? TestMemcached.layer({ keyPrefix })
        : NodeMemcached.layer({ ...options, keyPrefix })
    return layer
  })
)
