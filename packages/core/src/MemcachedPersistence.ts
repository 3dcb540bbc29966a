/**
 * Runs Effect's `PersistedCache` and `RequestResolver.persisted` on memcached. Effect marks those APIs unstable.
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Persistence from "effect/persistence/Persistence"
import { BaseClient } from "./BaseClient.ts"
import { isUnavailable } from "./internal/backend/answers.ts"
import { makeBacking } from "./internal/persistence/stores.ts"
import { OutageLog } from "./internal/support/outageLog.ts"

/** Provides `BackingPersistence`. Any string is a key, and `clear` empties one store for every process. */
export const layerBacking: Layer.Layer<Persistence.BackingPersistence, never, BaseClient> = Layer.effect(
  Persistence.BackingPersistence,
  BaseClient.use((client) => makeBacking(client.withStrings, Effect.fail))
)

/**
 * Provides `Persistence`, which `PersistedCache.make` and `RequestResolver.persisted` need. Lookups fail while the
 * cache is unreachable; see `layerOrMiss`.
 */
export const layer: Layer.Layer<Persistence.Persistence, never, BaseClient> = Layer.provide(
  Persistence.layer,
  layerBacking
)

const backingOrMiss = BaseClient.use((client) => {
  const outages = new OutageLog("Persistence goes on without the cache.")
  return makeBacking(client.withStrings, (error) => (isUnavailable(error) ? outages.report(error) : Effect.fail(error)))
})

/**
 * Like `layer`, but while the cache is unavailable, lookups miss and writes are skipped. `remove` and `clear` still
 * fail.
 */
export const layerOrMiss: Layer.Layer<Persistence.Persistence, never, BaseClient> = Layer.provide(
  // Layers are memoised, so without `fresh` this and `layer` would share one backing when both are used.
  Layer.fresh(Persistence.layer),
  Layer.effect(Persistence.BackingPersistence, backingOrMiss)
)
