import { BaseClient, CasResult, CasToken, GetResult, MemcachedError } from "@effect-memcached/core"
import { assert, it } from "@effect/vitest"
import { Effect, Option } from "effect"
import { failsWith, gives, misses, test } from "../support/fixtures.ts"

it("a token is a decimal u64 other than 0", () => {
  for (const text of ["1", "18446744073709551615"]) assert.deepStrictEqual(CasToken.fromString(text), Option.some(text))
  for (const text of ["0", "", "01", "-1", "1\n", "1 noreply", "18446744073709551616"])
    assert.deepStrictEqual(CasToken.fromString(text), Option.none())
})

it("CasResult has guards and a matcher", () => {
  const results = [CasResult.Stored({ token: Option.none() }), CasResult.Exists(), CasResult.NotFound()]
  assert.deepStrictEqual(results.map(CasResult.replaced), [true, false, false])
  assert.deepStrictEqual(results.map(CasResult.isExists), [false, true, false])
  assert.deepStrictEqual(
    results.map(CasResult.match({ Stored: () => 1, Exists: () => 2, NotFound: () => 3 })),
    [1, 2, 3]
  )
})

it("a merged result has each key in one place", () => {
  const error = MemcachedError.make("Timeout", "late")
  const left = {
    hits: new Map([["a", { value: 1, flags: 0 }]]),
    misses: new Set(["b"]),
    failures: new Map([
      ["c", error],
      ["d", error]
    ])
  }
  const right = {
    hits: new Map([["b", { value: 2, flags: 0 }]]),
    misses: new Set(["c"]),
    failures: new Map([["a", error]])
  }
  const merged = GetResult.merge(left, right)
  assert.deepStrictEqual(
    [GetResult.values(merged), merged.misses, [...merged.failures.keys()]],
    [
      new Map([
        ["a", 1],
        ["b", 2]
      ]),
      new Set(["c"]),
      ["d"]
    ]
  )
})

test("only an unreachable cache can be taken for a miss, and only on request", function* (client, store) {
  yield* store.fail({ key: "late", reason: "Timeout" })
  yield* misses(BaseClient.orMiss(client.get("late")))
  yield* failsWith("InvalidKey", BaseClient.orMiss(client.get("bad key")))
  const result = GetResult.orMisses(yield* client.getResult(["late", "bad key"]))
  assert.deepStrictEqual([[...result.misses], [...result.failures.keys()]], [["late"], ["bad key"]])
  yield* gives(
    Effect.catchReason(client.get("late"), "MemcachedError", "Timeout", () => Effect.succeed("caught")),
    "caught"
  )
})
