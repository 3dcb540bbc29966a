/**
 * What `check-runtimes.ts` runs on each runtime. It prints how its calls ended, and never closes its client, so it also
 * shows that the process waits for calls and for nothing else.
 */
import { BaseClient } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Effect, ManagedRuntime, Option } from "effect"
import type { LookupFunction } from "node:net"

const { tls, ...options } = JSON.parse(process.argv[2]!) as NodeMemcached.Options
const lookup: LookupFunction = (_name, _options, done) => done(null, [{ address: "127.0.0.1", family: 4 }])
const runtime = ManagedRuntime.make(
  NodeMemcached.layer({ ...options, tls: typeof tls === "object" && { ...tls, lookup } })
)

const client = (await runtime.runPromise(BaseClient.BaseClient)).withStrings
const roundTrip = Effect.fnUntraced(function* (size: number) {
  const [key, value] = [`runtime:${size}`, "".padEnd(size, crypto.randomUUID())]
  yield* client.set(key, value)
  return Option.contains(yield* client.get(key), value)
})
const outcome = Effect.forEach([0, 10, 1000, 20_000, 300_000], roundTrip, { concurrency: "unbounded" }).pipe(
  Effect.map((matches) => (matches.every(Boolean) ? "works" : "a wrong value")),
  Effect.catch((error) => Effect.succeed(error.message))
)
console.log(await runtime.runPromise(outcome))
