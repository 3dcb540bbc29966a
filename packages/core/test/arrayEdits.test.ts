import { Conditional } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import { dice, failsWith, holds, range, test } from "./support.ts"

const Ids = Schema.Struct({ ids: Schema.Array(Schema.Int) })

const pushOnto = Effect.fnUntraced(function* (client, view, stored) {
  yield* client.set("k", stored)
  yield* Conditional.make(view).array("ids").push("k", 2)
  return Option.getOrThrow(yield* client.get("k"))
})

test("a push leaves the text of other fields as it is", function* (client) {
  const others = String.raw`"a:,\"":"]}\\","__proto__":{ "x": [1.0, 1e400] }`
  const stored = ` {\n ${others} , "ids" : [ 1 ] }\n`
  assert.strictEqual(yield* pushOnto(client, client.withSchema(Ids), stored), `{${others},"ids":[1,2]}`)
})

test("a push finds a field that is stored under another name", function* (client) {
  const view = client.withSchema(Ids.pipe(Schema.encodeKeys({ ids: "game_ids" })))
  assert.strictEqual(yield* pushOnto(client, view, '{"game_ids":[1],"new":0}'), '{"game_ids":[1,2],"new":0}')
})

test("a push through a class keeps the fields that it lacks", function* (client) {
  class Player extends Schema.Class<Player>("Player")(Ids.fields) {}
  assert.strictEqual(yield* pushOnto(client, client.withSchema(Player), '{"ids":[],"new":0}'), '{"ids":[2],"new":0}')
})

test("a push stores a default only if it would differ on the next read", function* (client) {
  const viewWith = (next) =>
    client.withSchema(
      Schema.Struct({ ...Ids.fields, n: Schema.Int.pipe(Schema.withDecodingDefault(Effect.sync(next))) })
    )
  const stored = '{"ids":[],"new":0}'
  let reads = 0
  const [steady, counting] = [viewWith(() => 1), viewWith(() => ++reads)]
  assert.strictEqual(yield* pushOnto(client, steady, stored), '{"ids":[2],"new":0}')
  assert.strictEqual(yield* pushOnto(client, counting, stored), '{"ids":[2],"n":1,"new":0}')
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
