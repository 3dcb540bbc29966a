/**
 * Runs Effect's `PersistedCache` and `RequestResolver.persisted` on memcached. Effect marks those APIs unstable.
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Persistence from "effect/persistence/Persistence"
import { BaseClient } from "./BaseClient.ts"
import { makeBacking } from "./internal/persistence/stores.ts"
import { OutageLog } from "./internal/support/outageLog.ts"
import { isUnreachable } from "./MemcachedError.ts"

/** Provides `BackingPersistence`. Any string is a key, and `clear` empties one store for every process. */
export const layerBacking: Layer.Layer<Persistence.BackingPersistence, never, BaseClient> = Layer.effect(
  Persistence.BackingPersistence,
  BaseClient.use((client) => makeBacking(client.withStrings, Effect.fail))
)

/** Provides `Persistence`, which is what `PersistedCache.make` and `RequestResolver.persisted` ask for. */
export const layer: Layer.Layer<Persistence.Persistence, never, BaseClient> = Layer.provide(
  Persistence.layer,
  layerBacking
)

const backingOrMiss = BaseClient.use((client) => {
  const outages = new OutageLog("Persistence goes on without the cache.")
  return makeBacking(client.withStrings, (error) => (isUnreachable(error) ? outages.report(error) : Effect.fail(error)))
})

/** As `layer`, but while the cache is unreachable lookups miss and writes are skipped. `remove` and `clear` still fail. */
export const layerOrMiss: Layer.Layer<Persistence.Persistence, never, BaseClient> = Layer.provide(
  // Fresh, or beside `layer` it would be memoised, and one of the two would get the other's backing.
  Layer.fresh(Persistence.layer),
  Layer.effect(Persistence.BackingPersistence, backingOrMiss)
)
