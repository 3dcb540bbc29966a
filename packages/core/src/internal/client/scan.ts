import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import type { Client } from "../../BaseClient.ts"
import { type Path, send } from "../backend/path.ts"
import { invalid, noSuchOption } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"

export const scanMethod =
  (path: Path): Client<unknown>["scan"] =>
  (options = {}) => {
    if (!Predicate.isObject(options as unknown))
      return Stream.unwrap(failCounted(invalid("options", 'an object such as { prefix: "user:" }', options)))
    // A misspelt prefix would list every key, perhaps to a caller that deletes them.
    const misspelt = Object.keys(options).find((name) => name !== "prefix")
    if (misspelt !== undefined && options.prefix === undefined)
      return Stream.unwrap(failCounted(noSuchOption(misspelt, ["prefix"])))
    const { prefix = "" } = options
    if (typeof prefix !== "string") return Stream.unwrap(failCounted(invalid("prefix", "a string", prefix)))
    return Stream.unwrap(
      Effect.map(send(path, { _tag: "Scan", key: prefix }), ({ endings }) =>
        Stream.map(endings, (ending) => prefix + ending)
      )
    )
  }
