/** `Conditional`'s `scan`: lists the keys, reads their records in groups, and keeps those that match. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Client } from "../../BaseClient.ts"
import type { ConditionalClient } from "../../Conditional.ts"
import { checkFunction } from "../support/callArguments.ts"
import { checkOptions } from "./options.ts"
import { type Op, toVerdict } from "./outcomes.ts"

/** Also bounds the memory that records take, as each may be a megabyte. */
const KEYS_PER_READ = 100

export const scanMatching =
  <A>(client: Client<A>): ConditionalClient<A>["scan"] =>
  (when, options) => {
    const problem = checkFunction("when", when) ?? checkOptions(options, ["prefix"])
    if (problem !== undefined) return Stream.fail(problem)
    const select = (records: ReadonlyMap<string, A>): Op<ReadonlyArray<readonly [string, A]>> => {
      const matches: Array<readonly [string, A]> = []
      for (const entry of records) {
        const verdict = toVerdict("when", when(entry[1]))
        if (typeof verdict !== "boolean") return Effect.fail(verdict)
        if (verdict) matches.push(entry)
      }
      return Effect.succeed(matches)
    }
    return client.scan(options).pipe(
      Stream.grouped(KEYS_PER_READ),
      Stream.mapEffect((keys) => Effect.flatMap(client.getMany(keys), select)),
      Stream.flattenIterable
    )
  }
