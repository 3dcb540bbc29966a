import { BaseClient } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Logger, Metric, Option } from "effect"

/** A test on the testkit and its test clock. The body is given a client of strings and the store's controls. */
export const test = (name, body, options?) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const store = yield* TestMemcached.make(options)
      yield* body((yield* BaseClient.make(store.backend)).withStrings, store)
    })
  )

export { dice, range } from "./dice.ts"

export const bytes = (text: string) => new TextEncoder().encode(text)

/** Runs an effect that must fail for this reason, and gives the error. */
export const failsWith = (reason, effect, message?: RegExp) =>
  Effect.map(Effect.result(effect), (result: any) => {
    assert.strictEqual(
      result._tag === "Failure" ? result.failure.reason._tag : "a success",
      reason,
      result.failure?.message
    )
    if (message !== undefined) assert.match(result.failure.message, message)
    return result.failure
  })

export const gives = (effect, expected) => Effect.map(effect, (actual) => assert.deepStrictEqual(actual, expected))
export const holds = (effect, expected) => gives(effect, Option.some(expected))
export const misses = (effect) => gives(effect, Option.none())

export const tokenOf = (client, key) => Effect.map(client.gets(key), (item) => Option.getOrThrow<any>(item).token)

export const all = (effects) => Effect.all(effects, { concurrency: "unbounded" })
export const start = (effect) => Effect.forkChild(effect, { startImmediately: true })

/** Lets background fibers run until they wait for something. */
export const settle = Effect.replicateEffect(Effect.yieldNow, 20, { discard: true })

/** Repeats an assertion on the live clock until it holds. */
export const eventually = (effect, millis = 10_000) =>
  Effect.gen(function* () {
    for (const giveUpAt = Date.now() + millis; ;) {
      const exit = yield* Effect.exit(effect)
      if (exit._tag === "Success" || Date.now() > giveUpAt) return yield* exit
      yield* Effect.sleep(10)
    }
  })

/** Runs a body with metrics and logs of its own. It is given the log, and a way to read a metric's state. */
export const observed = (body) => {
  const logs: Array<string> = []
  const read = (metric, attributes = {}) => Metric.value(Metric.withAttributes(metric, attributes))
  const count = (metric, attributes?) =>
    Effect.map(read(metric, attributes), (state: any) => state.count ?? state.value)
  return Effect.gen(() => body({ logs, count })).pipe(
    Effect.provideService(Metric.MetricRegistry, new Map()),
    Effect.provide(Logger.layer([Logger.make(({ message }) => void logs.push(String(message)))]))
  )
}

/** A client on the same items, as another process would have. */
export const otherProcess = (store) => Effect.map(BaseClient.make(store.backend), (client) => client.withStrings)

export const slow = (value, millis = 100) => Effect.as(Effect.sleep(millis), value)

/** A loader that counts its runs, and takes 100 ms to give `make(run)`. */
export const counting = (make) => {
  const loader = { runs: 0, load: Effect.suspend(() => slow(make(++loader.runs))) }
  return loader
}

export const Tenant = Context.Reference("Tenant", { defaultValue: () => "" })
export const asTenant = (tenant, effect) => Effect.provideService(effect, Tenant, tenant)

/** A user's own filter, which puts the caller's tenant before each key. */
export const perTenant = (backend) => ({
  execute: (command) =>
    Tenant.use((tenant) => {
      const prefixed = (each) => ("key" in each ? { ...each, key: `${tenant}:${each.key}` } : each)
      return backend.execute(
        command._tag === "Batch" ? { ...command, commands: command.commands.map(prefixed) } : prefixed(command)
      )
    })
})

/** Starts a load and waits until it runs. The result finishes it. */
export const pausedLoad = Effect.fnUntraced(function* (client, key) {
  const [running, gate] = [yield* Deferred.make(), yield* Deferred.make()]
  const fiber = yield* start(client.getOrLoad(key, Effect.andThen(Deferred.succeed(running, 0), Deferred.await(gate))))
  yield* Deferred.await(running)
  return Effect.andThen(Deferred.succeed(gate, "loaded"), gives(Fiber.join(fiber), "loaded"))
})
