import { Change, Check, Conditional, Row } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import { all, gives, holds, misses, range } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const always = () => true
const countMatched = (outcomes) => outcomes.filter(({ _tag }) => _tag === "Matched").length

onEveryTarget((test, can) => {
  test("of many writers that would insert a record, one does", function* (_, { open }) {
    const writers = (yield* Effect.replicateEffect(open, 4)).map((each) => Conditional.make(each))
    const outcomes = yield* all(range(20).map((n) => writers[n % 4].replace("k", () => false, "v", { orInsert: true })))
    assert.strictEqual(countMatched(outcomes), 1)
  })

  test("many writers pop each element of a list exactly once", function* (client, { open }) {
    const viewOf = (each) => each.withSchema(Schema.Array(Schema.Int))
    yield* viewOf(client).set("k", range(40))
    const lists = (yield* Effect.replicateEffect(open, 4)).map((each) => Conditional.make(viewOf(each)).array())
    const outcomes = yield* all(range(24).map((n) => lists[n % 4].pop("k", { to: 1 })))
    assert.sameMembers(
      outcomes.flatMap(({ value }) => value ?? []),
      range(40)
    )
    yield* holds(viewOf(client).get("k"), [])
  })

  test("matching fields change together, whoever else is writing", function* (client, { open }) {
    const rows = (yield* Effect.replicateEffect(open, 4)).map((each) => Row.make(each).withSchema(Schema.Int))
    yield* rows[0].setMany("k", Object.entries({ a: 0, b: 0 }))
    const isBelow30 = (count) => count < 30
    const outcomes = yield* all(range(40).map((n) => rows[n % 4].updateWhere("k", isBelow30, (count) => count + 1)))
    assert.strictEqual(countMatched(outcomes), 30)
    yield* gives(rows[0].getAll("k"), new Map(Object.entries({ a: 30, b: 30 })))
    assert.strictEqual(countMatched(yield* all(rows.map((each) => each.deleteWhere("k", always)))), 1)
    yield* misses(client.get("k"))
  })

  test("of many rivals, one makes all its changes and the others none", function* (_, { open }) {
    const rows = (yield* Effect.replicateEffect(open, 4)).map((each) => Row.make(each).withSchema(Schema.Int))
    const claim = (n) =>
      rows[n % 4].checkAndMutate("k", {
        checkField: "owner",
        check: Check.notExist,
        changes: Object.entries({ owner: Change.write(n), [`mark ${n}`]: Change.write(n) })
      })
    const winner = (yield* all(range(20).map(claim))).findIndex(({ set }) => set)
    yield* gives(rows[0].getAll("k"), new Map(Object.entries({ owner: winner, [`mark ${winner}`]: winner })))
  })

  test("a zero expiry removes a record or a field", function* (client) {
    const zero = { ttl: "0 seconds" }
    yield* client.set("record", "v")
    yield* Conditional.make(client).replace("record", always, "w", zero)
    const rows = Row.make(client).withStrings
    yield* rows.set("row", "f", "v")
    yield* rows.checkAndMutate("row", {
      checkField: "f",
      check: Check.exist,
      changes: [["f", Change.write("w", zero)]]
    })
    yield* gives(client.withBytes.getMany(["record", "row"]), new Map())
  })

  test("an infinite expiry takes the place of a record's own", function* (client, { backend }) {
    yield* client.set("k", "v", { ttl: "1 minute" })
    yield* Conditional.make(client).replace("k", always, "w", { ttl: "Infinity" })
    const { ttl } = yield* (yield* backend).execute({ _tag: "Gets", key: "k" })
    assert.strictEqual(ttl, can.ttls ? Infinity : undefined)
  })

  test("an array operation keeps the fields that its schema lacks", function* (client) {
    const Old = Schema.Struct({ tasks: Schema.Array(Schema.Struct({ done: Schema.Boolean })) })
    const tasks = Conditional.make(client.withSchema(Old)).array("tasks")
    yield* client.set("k", '{"id":9007199254740993,"tasks":[{"done":true,"by":"a"},{"done":true,"by":"b"}]}', {
      flags: 7
    })
    yield* tasks.push("k", { done: false }, { index: 0 })
    yield* tasks.pop("k", 1)
    yield* tasks.set("k", 0, { done: true })
    const value = '{"id":9007199254740993,"tasks":[{"done":true},{"done":true,"by":"b"}]}'
    yield* holds(client.getWithFlag("k"), { value, flags: 7 })
  })

  test("update drops the fields that a schema lacks, unless it has a rest", function* (client) {
    const Strict = Schema.Struct({ visits: Schema.Int })
    const Open = Schema.StructWithRest(Strict, [Schema.Record(Schema.String, Schema.Json)])
    const visit = Option.match({ onNone: assert.fail, onSome: (old: any) => ({ ...old, visits: old.visits + 1 }) })
    yield* client.set("k", '{"visits":1,"added":{"tags":["a",null]}}')
    yield* client.withSchema(Open).update("k", visit)
    yield* holds(client.get("k"), '{"visits":2,"added":{"tags":["a",null]}}')
    yield* client.withSchema(Strict).update("k", visit)
    yield* holds(client.get("k"), '{"visits":3}')
  })
})
