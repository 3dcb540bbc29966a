import { Check, Conditional, Row } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import { failsWith, gives, holds, misses, test } from "../support/fixtures.ts"

const always = () => true
const refuses = (name, call) => failsWith("InvalidArgument", call, new RegExp(`no option \`${name}\``))

test("another client's name for a TTL or a condition is refused, with or without a ttl", function* (client) {
  for (const name of ["time", "expires", "maxAge", "EX", "cas", "casToken", "condition", "NX"]) {
    for (const options of [{ [name]: 60 }, { ttl: "1 minute", [name]: 60 }]) {
      for (const write of [client.set, client.add, client.replace, client.store])
        yield* refuses(name, write("k", "v", options))
      yield* refuses(name, client.update("k", String, options))
      yield* refuses(name, client.getOrLoad("k", Effect.succeed("v"), options))
      yield* refuses(name, client.touch("k", options))
      const { failures } = yield* client.storeMany([{ key: "k", value: "v", ...options }])
      assert.strictEqual(failures.get("k").reason._tag, "InvalidArgument")
    }
  }
  yield* misses(client.get("k"))
})

test("a spread item and an application's own fields pass", function* (client) {
  yield* client.set("k", "old", { flags: 3 })
  const own = { version: 1n, timestamp: 1, experiment: "b", cascade: true, field: "f", index: 2, cas: undefined }
  const options = { ...Option.getOrThrow<object>(yield* client.gets("k")), ...own, ttl: "1 minute" }
  yield* client.set("k", "new", options)
  yield* client.storeMany([{ ...options, key: "copy", token: undefined }])
  yield* Conditional.make(client).replace("k", always, "newer", options)
  yield* Row.make(client).withStrings.set("row", "f", "v", options)
  yield* holds(client.getWithFlag("k"), { value: "newer", flags: 3 })
  yield* holds(client.get("copy"), "old")
})

test("a row refuses the options that it would ignore", function* (client) {
  const rows = Row.make(client).withStrings
  const request = { checkField: "a", check: Check.noCheck, value: "v" }
  for (const name of ["setSortKey", "set_sort_key", "setfield", "field", "checkType", "setValueTtlSeconds", "time"])
    yield* refuses(name, rows.checkAndSet("k", { ...request, [name]: "b" }))
  for (const name of ["when", "check", "condition"]) {
    yield* refuses(name, rows.set("k", "a", "v", { [name]: always }))
    yield* refuses(name, rows.delete("k", "a", { [name]: always }))
    yield* refuses(name, rows.deleteWhere("k", always, { [name]: always }))
  }
  yield* failsWith("InvalidArgument", rows.delete("k", "a", always))
  yield* misses(client.withBytes.get("k"))
})

test("conditional calls refuse the options that they would ignore", function* (client) {
  const view = client.withSchema(Schema.Array(Schema.Int))
  const lists = Conditional.make(view)
  yield* view.set("k", [1])
  for (const name of ["condition", "where", "cas"]) {
    const options = { [name]: () => false }
    const calls = [
      lists.replace("k", always, [], options),
      lists.update("k", always, () => [], options),
      lists.delete("k", always, options),
      lists.replaceMany(new Map([["k", []]]), always, options),
      lists.updateMany(["k"], always, () => [], options),
      lists.deleteMany(["k"], always, options),
      lists.array().push("k", 2, options),
      lists.array().pop("k", 0, options),
      lists.array().set("k", 0, 2, options),
      lists.array().range("k", 0, 1, options),
      lists.array().select("k", 0, options)
    ]
    for (const call of calls) yield* refuses(name, call)
  }
  yield* refuses("position", lists.array().push("k", 2, { position: 0 }))
  yield* refuses("upsert", lists.replace("none", always, [], { upsert: true }))
  yield* failsWith("InvalidArgument", lists.replace("none", always, [], { orInsert: "yes" }))
  yield* gives(view.getMany(["k", "none"]), new Map([["k", [1]]]))
})
