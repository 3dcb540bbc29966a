import { Check } from "@effect-memcached/core"
import { it } from "@effect/vitest"
import { Effect, Option } from "effect"
import { failsWith, gives, range } from "../support/fixtures.ts"

const run = (check, value) => Check.test(check, Option.fromUndefinedOr(value))

const table = (values, rows) => {
  for (const [name, check, expected] of rows) {
    it.effect(name, () =>
      gives(
        Effect.map(
          Effect.forEach(values, (value) => run(check, value)),
          (verdicts) => verdicts.map(Number).join("")
        ),
        expected
      )
    )
  }
}

table(
  [undefined, "", "a", "ab", "abc", "b", "cab"],
  [
    ["no check", Check.noCheck, "1111111"],
    ["not exist", Check.notExist, "1000000"],
    ["not exist or empty", Check.notExistOrEmpty, "1100000"],
    ["exist", Check.exist, "0111111"],
    ["not empty", Check.notEmpty, "0011111"],
    ["contains", Check.contains("ab"), "0001101"],
    ["contains nothing", Check.contains(""), "0111111"],
    ["starts with", Check.startsWith("ab"), "0001100"],
    ["ends with", Check.endsWith(Uint8Array.of(97, 98)), "0001001"],
    ["bytes <", Check.bytes("<", "ab"), "0110000"],
    ["bytes <=", Check.bytes("<=", "ab"), "0111000"],
    ["bytes =", Check.bytes("=", "ab"), "0001000"],
    ["bytes >=", Check.bytes(">=", "ab"), "0001111"],
    ["bytes >", Check.bytes(">", "ab"), "0000111"],
    [
      "and, or, not",
      Check.or(Check.notExist, Check.and(Check.startsWith("a"), Check.not(Check.endsWith("c")))),
      "1011000"
    ]
  ]
)

table(
  [undefined, "-9223372036854775808", "9007199254740992", "9007199254740993 ", "9223372036854775807"],
  ["<", "<=", "=", ">=", ">"].map((op, n) => [
    `int64 ${op}`,
    Check.int64(op, 2n ** 53n + 1n),
    ["01100", "01110", "00010", "00011", "00001"][n]
  ])
)

it.effect("what is not an int64 is an error, not false", () =>
  Effect.gen(function* () {
    for (const stored of ["", "x", "1.5", "0x10", "9223372036854775808"])
      yield* failsWith("NotNumeric", run(Check.not(Check.int64("=", 1)), stored))
    for (const operand of [1.5, NaN, "x", 2n ** 63n, 2 ** 60]) {
      yield* failsWith("InvalidArgument", run(Check.or(Check.noCheck, Check.int64("=", operand)), undefined))
    }
    for (const check of [Check.bytes("!=", "a"), Check.contains(5), "exist"])
      yield* failsWith("InvalidArgument", run(check, "a"))
  })
)

it.effect("checks may be nested to any depth", () =>
  Effect.gen(function* () {
    const anyOf = range(10_000).reduce((check, n) => Check.or(check, Check.bytes("=", `v${n}`)), Check.notExist)
    const negated = range(10_001).reduce((check) => Check.and(Check.not(check)), anyOf)
    for (const [value, isListed] of [
      ["v0", true],
      ["v9999", true],
      ["other", false]
    ]) {
      yield* gives(run(anyOf, value), isListed)
      yield* gives(run(negated, value), !isListed)
    }
  })
)
