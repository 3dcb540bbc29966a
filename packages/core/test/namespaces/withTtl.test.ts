import { Change, Lock } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Duration, Effect, Fiber, Option, Schema } from "effect"
import { TestClock } from "effect/testing"
import { all, counting, failsWith, gives, holds, start, test } from "../support/fixtures.ts"

const secondsLeft = (store) =>
  Effect.map(store.contents, (items: any) =>
    Object.fromEntries([...items].map(([key, { ttl }]) => [key.split(":").at(-1), Duration.toSeconds(ttl)]))
  )

test("withTtl gives every new item its TTL, under the parent's keys", function* (client, store) {
  const view = client.withTtl("1 minute")
  const writes = {
    set: (key) => view.set(key, "1"),
    add: (key) => view.add(key, "1"),
    store: (key) => view.store(key, "1"),
    setMany: (key) => view.setMany([[key, "1"]]),
    storeMany: (key) => view.storeMany([{ key, value: "1" }]),
    incr: (key) => view.incr(key, 1, { initial: 1 }),
    update: (key) => view.update(key, () => "1"),
    modify: (key) => view.modify(key, () => Effect.succeed([0, Change.write("1")])),
    getOrLoad: (key) => view.getOrLoad(key, Effect.succeed("1")),
    getOrLoadMany: (key) => view.getOrLoadMany([key], () => Effect.succeed(new Map([[key, "1"]]))),
    withSchema: (key) => view.withSchema(Schema.Int).set(key, 1)
  }
  for (const [key, write] of Object.entries(writes)) yield* Effect.andThen(write(key), holds(client.get(key), "1"))
  yield* gives(secondsLeft(store), Object.fromEntries(Object.keys(writes).map((key) => [key, 60])))
})

test("a call's own TTL, a later default and an item's expiry each win over withTtl", function* (client, store) {
  const view = client.withTtl("1 minute")
  yield* view.set("endless", "v", { ttl: "Infinity" })
  yield* view.withTtl("2 minutes").set("later", "v")
  yield* view.withTtl(undefined).set("inherited", "v")
  yield* view.namespace("n").set("nested", "v")
  yield* client.namespace("n").set("plainNested", "v")
  yield* client.namespace("n").withTtl("3 minutes").set("viewOfNested", "v")
  yield* client.set("kept", "v", { ttl: "1 hour" })
  yield* view.update("kept", () => "w")
  yield* client.set("parent", "v")
  assert.deepInclude(yield* secondsLeft(store), {
    endless: Infinity,
    later: 120,
    inherited: 60,
    nested: 60,
    plainNested: Infinity,
    viewOfNested: 180,
    kept: 3600,
    parent: Infinity
  })
  yield* holds(view.namespace("n").get("viewOfNested"), "v")
})

test("a view with a TTL shares loads and updates with its parent", function* (client, store) {
  const views = [client, client.withTtl("1 minute")]
  const loader = counting(String)
  yield* store.setLatency("1 millis")
  const increment = (current) => String(Number(Option.getOrElse(current, () => 0)) + 1)
  const running = yield* start(
    all(views.flatMap((each) => [each.getOrLoad("k", loader.load), each.update("n", increment)]))
  )
  yield* TestClock.adjust("1 second")
  yield* gives(Fiber.join(running), ["1", "1", "1", "2"])
  assert.lengthOf(
    (yield* store.commands).filter(({ key }) => key === "n"),
    2
  )
  assert.strictEqual(client.withTtl("60 seconds"), views[1])
})

test("a bad default TTL fails every call, and sends nothing", function* (client, store) {
  for (const ttl of [60, "soon", new Date(), null]) {
    const view = client.withTtl(ttl)
    for (const call of [
      view.get("k"),
      view.set("k", "v"),
      view.getOrLoad("k", Effect.die("ran")),
      view.namespace("n").withTtl("1 minute").get("k"),
      Lock.withLock(view, "k", Effect.die("ran"))
    ])
      yield* failsWith("InvalidArgument", call, /ttl/)
  }
  yield* gives(store.commands, [])
})
