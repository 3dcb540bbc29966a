import { Change, Check, Conditional, Row } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Schema } from "effect"
import { TestClock } from "effect/testing"
import { bytes, failsWith, gives, holds, misses, test } from "../support/fixtures.ts"

const always = () => true
const map = (fields) => new Map(Object.entries(fields))

test("a range includes both ends, counts negative ones from the end, and stops at the array's", function* (client) {
  const view = client.withSchema(Schema.Array(Schema.String))
  yield* view.set("k", [..."abcde"])
  const cases = [
    [{ from: 1, to: 3 }, "1b2c3d"],
    [{ from: -2 }, "3d4e"],
    [{ to: -4 }, "0a1b"],
    [{ from: -99, to: 0 }, "0a"],
    [{ from: 4, to: Number.MAX_SAFE_INTEGER }, "4e"],
    [{ from: 1, where: (_, index) => index % 2 === 0 }, "2c4e"],
    [(letter, index) => letter === "a" || index === 3, "0a3d"],
    [-5, "0a"],
    ...[{ from: 3, to: 2 }, { from: 5 }, { to: -6 }, 5, -6, () => undefined].map((none) => [none, "NotMatched"])
  ]
  for (const [selector, expected] of cases) {
    const outcome = yield* Conditional.make(view).array().select("k", selector)
    assert.strictEqual(outcome.value?.flat().join("") ?? outcome._tag, expected)
  }
})

test("a selector that is unclear is refused, and nothing is removed", function* (client) {
  const view = client.withSchema(Schema.Array(Schema.Int))
  yield* view.set("k", [0, 1, 2])
  const ranges = [{}, [], [0, 1], { start: 1 }, { from: 0, end: 1 }, { from: undefined }, { to: 0.5 }, { where: true }]
  const predicates = [() => 1, () => 0, async () => true, { where: () => "yes" }]
  for (const selector of [...ranges, ...predicates, null, "0"])
    yield* failsWith("InvalidArgument", Conditional.make(view).array().pop("k", selector))
  yield* holds(view.get("k"), [0, 1, 2])
})

test("a record that is no array needs a field's name", function* (client) {
  yield* client.set("k", "text")
  yield* failsWith("InvalidArgument", Conditional.make(client).array().push("k", 1), /field/)
})

test("each field of a checkAndMutate has its own expiry, and later changes win", function* (client) {
  const rows = Row.make(client).withStrings
  const changes = [
    ["brief", Change.write("1", { ttl: "10 seconds" })],
    ["lasting", Change.remove],
    ["lasting", Change.write("2")],
    ["undone", Change.write("3")],
    ["undone", Change.remove]
  ]
  yield* rows.checkAndMutate("k", { checkField: "any", check: Check.noCheck, changes })
  yield* gives(rows.getAll("k"), map({ brief: "1", lasting: "2" }))
  yield* TestClock.adjust("10 seconds")
  yield* gives(rows.getAll("k"), map({ lasting: "2" }))
})

test("one bad change stops all those of a checkAndMutate", function* (client) {
  const good = ["a", Change.write("1")]
  const mutate = (rest) =>
    Row.make(client).withStrings.checkAndMutate("k", {
      checkField: "a",
      check: Check.noCheck,
      changes: [good],
      ...rest
    })
  for (const bad of [["b", "2"], [7, Change.remove], "b", ["b", Change.write("2", { ttl: 60 })]])
    yield* failsWith("InvalidArgument", mutate({ changes: [good, bad] }))
  yield* failsWith("CodecError", mutate({ changes: [good, ["b", Change.write(2)]] }))
  for (const rest of [{ ttl: "1 minute" }, { changes: undefined }, { check: true }])
    yield* failsWith("InvalidArgument", mutate(rest))
  yield* misses(client.withBytes.get("k"))
})

test("updateWhere keeps each field's expiry unless it is given one", function* (client) {
  const rows = Row.make(client).withStrings
  yield* rows.setMany("k", map({ kept: "a", renewed: "b" }), { ttl: "10 seconds" })
  yield* rows.set("k", "lasting", "c")
  yield* TestClock.adjust("5 seconds")
  yield* rows.updateWhere("k", always, (value, field) => `${field} ${value}`)
  yield* rows.updateWhere("k", (_, field) => field === "renewed", String, { ttl: "1 minute" })
  yield* TestClock.adjust("5 seconds")
  yield* gives(rows.getAll("k"), map({ renewed: "renewed b", lasting: "lasting c" }))
  yield* TestClock.adjust("1 minute")
  yield* gives(rows.getAll("k"), map({ lasting: "lasting c" }))
})

test("a call on matching fields that fails halfway changes none", function* (client) {
  const rows = Row.make(client).withStrings
  yield* rows.setMany("k", map({ a: "1", b: "two" }))
  const onlyA = (_, field) => field === "a" || 1
  const badForB = (_, field) => (field === "a" ? "new" : 2)
  yield* failsWith("CodecError", rows.withSchema(Schema.Int).deleteWhere("k", always))
  yield* failsWith("InvalidArgument", rows.deleteWhere("k", onlyA))
  yield* failsWith("CodecError", rows.updateWhere("k", always, badForB))
  yield* failsWith("InvalidArgument", rows.updateWhere("none", always, String, { ttl: 60 }))
  yield* failsWith("InvalidArgument", rows.getWhere("none", "a"))
  yield* gives(rows.getAll("k"), map({ a: "1", b: "two" }))
})

test("a predicate cannot alter the fields that stay", function* (client) {
  const rows = Row.make(client)
  yield* rows.setMany("k", map({ a: bytes("1"), b: bytes("2") }))
  yield* rows.deleteWhere("k", (value, field) => (value.fill(0), field === "a"))
  yield* holds(rows.get("k", "b"), bytes("2"))
})
