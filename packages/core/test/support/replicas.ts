import { Backend, Twemcache } from "@effect-memcached/core"
import { Context, Effect, Layer, Option } from "effect"

export const asLayers = (backends) => backends.map((backend) => Layer.succeed(Backend.Backend, backend))

/** A layer's service, for as long as the test's scope lasts. */
export const serviceOf = (layer, service) =>
  Effect.map(Layer.build(Layer.fresh(layer)), (context) => Context.get<any, any, any>(context, service))

/** A versioned client of strings on replicas, which repairs on every read. */
export const versionedOn = (backends, options = {}) =>
  Effect.map(
    serviceOf(
      Twemcache.layerReplicated({ replicas: asLayers(backends), readRepairProbability: 1, ...options }),
      Twemcache.Replicated
    ),
    (client) => client.withStrings
  )

/** A versioned client of strings on one replica alone. */
export const twemcacheOn = (backend) =>
  Effect.map(
    serviceOf(Layer.provide(Twemcache.layer, Layer.succeed(Backend.Backend, backend)), Twemcache.Twemcache),
    (client) => client.withStrings
  )

/** What each client finds under a key, as "value@version". */
export const heldBy = (clients, key = "k") =>
  Effect.forEach(clients, (client: any) =>
    Effect.map(
      client.getv(key),
      Option.match({ onNone: () => "none", onSome: ({ value, version }: any) => `${value}@${version}` })
    )
  )

export const sent = (store, tag) =>
  Effect.map(store.commands, (commands: any) => commands.filter((command) => command._tag === tag).length)
