import { BaseClient } from "@effect-memcached/core"
import { Effect, ManagedRuntime } from "effect"
import { CacheLayer } from "./cache.ts"

// One runtime for the life of the process: it owns the connections.
const runtime = ManagedRuntime.make(CacheLayer)
const cache = (await runtime.runPromise(BaseClient.BaseClient)).withStrings

let renders = 0
const render = async (page: string): Promise<string> => `<h1>${page}, render ${++renders}</h1>`

const cachedPage = (page: string): Promise<string> =>
  runtime.runPromise(
    cache.getOrLoad(
      `page:${page}`,
      Effect.tryPromise(() => render(page)),
      { ttl: "1 minute" }
    )
  )

console.log(await cachedPage("home"), await cachedPage("home"))
await runtime.dispose()
