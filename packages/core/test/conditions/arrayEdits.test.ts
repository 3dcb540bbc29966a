import { Conditional } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Fiber, Option, Schema, SchemaGetter } from "effect"
import { TestClock } from "effect/testing"
import { all, dice, failsWith, gives, holds, range, start, test } from "../support/fixtures.ts"

const Ids = Schema.Struct({ ids: Schema.Array(Schema.Int) })

const pushOnto = Effect.fnUntraced(function* (client, view, stored) {
  yield* client.set("k", stored)
  yield* Conditional.make(view).array("ids").push("k", 2)
  return Option.getOrThrow(yield* client.get("k"))
})

test("a push leaves every other byte as it is", function* (client) {
  const others = String.raw`"a:,\"":"]}\\","__proto__":{ "x": [1.0, 1e400] }`
  const stored = ` {\n ${others} , "ids" : [ 1 ] }\n`
  assert.strictEqual(yield* pushOnto(client, client.withSchema(Ids), stored), stored.replace("[ 1 ]", "[ 1,2 ]"))
})

test("a push finds a field that is stored under another name", function* (client) {
  const view = client.withSchema(Ids.pipe(Schema.encodeKeys({ ids: "game_ids" })))
  assert.strictEqual(yield* pushOnto(client, view, '{"game_ids":[1],"new":0}'), '{"game_ids":[1,2],"new":0}')
})

test("a push through a class keeps the fields that it lacks", function* (client) {
  class Player extends Schema.Class<Player>("Player")(Ids.fields) {}
  assert.strictEqual(yield* pushOnto(client, client.withSchema(Player), '{"ids":[],"new":0}'), '{"ids":[2],"new":0}')
})

test("a push stores no default, not even one that differs on each read", function* (client) {
  const viewWith = (next) =>
    client.withSchema(
      Schema.Struct({ ...Ids.fields, n: Schema.Int.pipe(Schema.withDecodingDefault(Effect.sync(next))) })
    )
  const stored = '{"ids":[],"new":0}'
  let reads = 0
  const [steady, counting] = [viewWith(() => 1), viewWith(() => ++reads)]
  assert.strictEqual(yield* pushOnto(client, steady, stored), '{"ids":[2],"new":0}')
  assert.strictEqual(yield* pushOnto(client, counting, stored), '{"ids":[2],"new":0}')
})

test("a codec that is not JSON writes its whole record", function* (client) {
  const view = client.adapt({
    encode: ({ ids }) => ids.join(";"),
    decode: (bytes) => ({ ids: new TextDecoder().decode(bytes).split(";") })
  })
  assert.strictEqual(yield* pushOnto(client, view, "1"), "1;2")
})

test("the schema still judges the whole record after a push", function* (client) {
  const view = client.withSchema(Schema.Struct({ ids: Ids.fields.ids.check(Schema.isMaxLength(1)) }))
  yield* failsWith("CodecError", pushOnto(client, view, '{"ids":[1],"new":0}'))
  yield* holds(client.get("k"), '{"ids":[1],"new":0}')
  yield* failsWith("InvalidArgument", Conditional.make(view).array("ids").pop("k", 0, { when: true }), /when/)
})

test("elements that look alike to the schema each keep their own further fields", function* (client) {
  const roll = dice(12).below
  const list = Conditional.make(client.withSchema(Schema.Array(Schema.Struct({ n: Schema.Int })))).array()
  const noise = () => range(roll(6)).map(() => '"\\[]{},: é'[roll(10)])
  for (const _ of range(100)) {
    const model: Array<object> = range(5).map(() => ({ n: roll(2), [`x${noise().join("")}`]: noise() }))
    yield* client.set("k", JSON.stringify(model, undefined, roll(2)))
    const [pushed, popped, set] = [roll(6), roll(6), roll(5)]
    yield* list.push("k", { n: 1 }, { index: pushed })
    yield* list.pop("k", popped)
    yield* list.set("k", set, { n: 2 })
    const expected = model.toSpliced(pushed, 0, { n: 1 }).toSpliced(popped, 1).with(set, { n: 2 })
    assert.deepStrictEqual(JSON.parse(Option.getOrThrow(yield* client.get("k"))), expected)
  }
})

/** Starts the calls while the key's first read is on its way, so that they share a write. */
const together = Effect.fnUntraced(function* (store, calls) {
  yield* store.setLatency("1 millis")
  const running = yield* start(all(calls))
  for (const _ of range(100)) if (running.pollUnsafe() === undefined) yield* TestClock.adjust("1 millis")
  yield* store.heal
  return yield* Fiber.join(running)
})

test("nested defaults that differ on each read cost no unknown field", function* (client) {
  let reads = 0
  const Stamped = Schema.Struct({ at: Schema.Int.pipe(Schema.withDecodingDefault(Effect.sync(() => ++reads))) })
  const list = Conditional.make(client.withSchema(Schema.Struct({ meta: Stamped, log: Schema.Array(Stamped) })))
  yield* client.set("k", '{"meta":{"x":1},"log":[{"y":2},{"z":3}],"new":0}')
  yield* list.array("log").push("k", { at: 0 })
  yield* list.array("log").pop("k", 0)
  yield* holds(client.get("k"), '{"meta":{"x":1},"log":[{"z":3},{"at":0}],"new":0}')
})

test("an edit fails if the schema's elements are not the stored ones", function* (client) {
  const reading = (decode) =>
    client.withSchema(
      Schema.Struct({
        ids: Ids.fields.ids.pipe(
          Schema.decode({ decode: SchemaGetter.transform(decode), encode: SchemaGetter.passthrough() })
        )
      })
    )
  for (const decode of [(ids) => ids.toSorted(), (ids) => ids.filter((id) => id !== 3)]) {
    yield* client.set("k", '{"ids":[3,1,2],"new":0}')
    yield* failsWith(
      "CodecError",
      Conditional.make<any>(reading(decode)).array("ids").pop("k", 0),
      /would change others/
    )
    yield* holds(client.get("k"), '{"ids":[3,1,2],"new":0}')
  }
})

test("a push adds an array that is stored only as its default", function* (client) {
  const view = client.withSchema(
    Schema.Struct({ ids: Ids.fields.ids.pipe(Schema.withDecodingDefault(Effect.succeed([]))) })
  )
  assert.strictEqual(yield* pushOnto(client, view, '{"new":0}'), '{"new":0,"ids":[2]}')
})

test("a run of pushes or pops shares one decode, and each gives what they would give one by one", function* (client, store) {
  const { below } = dice(5)
  let decodes = 0
  const view = client.adapt({
    encode: JSON.stringify,
    decode: (bytes) => (decodes++, JSON.parse(new TextDecoder().decode(bytes)).map(({ n }) => ({ n })))
  })
  const list = Conditional.make<any>(view).array()
  const push = (n, index) => (key) => list.push(key, { n }, { index })
  const pop = (_, index) => (key) => list.pop(key, index)
  const set = (n, index) => (key) => list.set(key, index, { n })
  const runs = [...range(100).map(() => push), ...range(100).map(() => pop), set]
  const edits = runs.map((edit, n) => edit(n, below(6)))
  for (const key of ["shared", "serial"])
    yield* client.set(key, JSON.stringify(range(90).map((n) => ({ n: -n, x: n }))))

  const results = yield* together(
    store,
    edits.map((edit) => edit("shared"))
  )
  // For each of the three runs, one to read the list and one to check the edited text.
  assert.strictEqual(decodes, 6)
  yield* gives(
    Effect.forEach(edits, (edit) => edit("serial")),
    results
  )
  yield* gives(client.get("shared"), yield* client.get("serial"))
})

test("a predicate among shared edits gets a record of its own", function* (client, store) {
  const list = Conditional.make(client.withSchema(Ids)).array("ids")
  yield* client.set("k", '{"ids":[]}')
  const emptying = (record) => ((record.ids.length = 0), false)
  yield* together(store, [list.push("k", 1), list.push("k", 2, { when: emptying }), list.push("k", 3)])
  yield* holds(client.get("k"), '{"ids":[1,3]}')
})

test("an element that the schema refuses fails only its own push", function* (client, store) {
  const list = Conditional.make(client.withSchema(Ids)).array("ids")
  yield* client.set("k", '{"ids":[]}')
  yield* together(
    store,
    range(9).map((n) => (n === 5 ? failsWith("CodecError", list.push("k", 0.5)) : list.push("k", n)))
  )
  yield* holds(client.get("k"), '{"ids":[0,1,2,3,4,6,7,8]}')
})

test("a pop beside a push that the schema refuses does not hide it", function* (client, store) {
  const view = client.withSchema(Schema.Array(Schema.Int).check(Schema.isMaxLength(2)))
  const list = Conditional.make(view).array()
  for (const [stored, element] of [
    [[1], 1.5],
    [[0, 1], 2]
  ]) {
    yield* view.set("k", stored)
    const popped = gives(list.pop("k", -1), { _tag: "Matched", value: [1] })
    yield* together(store, [
      failsWith("CodecError", list.push("k", element)),
      view.update("k", Option.getOrThrow),
      popped
    ])
  }
})

test("a JSON codec that stamps each write can push", function* (client) {
  let now = 0
  const view = client.adapt({
    encode: ({ ids }) => JSON.stringify({ savedAt: ++now, ids }),
    decode: (bytes) => ({ ids: JSON.parse(new TextDecoder().decode(bytes)).ids })
  })
  assert.match(yield* pushOnto(client, view, '{"savedAt":0,"ids":[1]}'), /^{"savedAt":[1-9],"ids":\[1,2\]}$/)
})
