import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Span } from "effect/Tracer"
import type { Service } from "../../Backend.ts"
import * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Outcome, toOutcome } from "../backend/replies.ts"

const OPERATIONS = {
  Get: "get",
  Gets: "gets",
  GetAndTouch: "gat",
  Lease: "lease",
  Getv: "getv",
  Upsert: "upsert",
  Delete: "delete",
  Touch: "touch",
  Locate: "locate",
  Stats: "stats",
  Version: "version",
  FlushAll: "flush_all",
  Health: "health"
}

const operationOf = (command: Command.Command): string => {
  switch (command._tag) {
    case "Store":
      return command.token === undefined ? command.mode : "cas"
    case "Count":
      return command.direction
    case "Batch": {
      const [only, ...others] = new Set(command.commands.map(operationOf))
      return only !== undefined && others.length === 0 ? only : "batch"
    }
    default:
      return OPERATIONS[command._tag]
  }
}

const describeServer = (span: Span, name: string): void => {
  const [, host = name, port] = /^\[?(.+?)\]?:(\d+)$/.exec(name) ?? []
  span.attribute("server.address", host)
  if (port !== undefined) span.attribute("server.port", Number(port))
}

const describeOutcomes = (
  span: Span,
  commands: ReadonlyArray<Command.Keyed>,
  outcomes: ReadonlyArray<Outcome>
): void => {
  const count = (...tags: ReadonlyArray<Outcome["_tag"]>): number =>
    outcomes.filter((outcome) => tags.includes(outcome._tag)).length
  if (commands.some((command) => command._tag === "GetAndTouch" || !Command.isWrite(command))) {
    span.attribute("memcached.hits", count("Hit", "Versioned"))
    span.attribute("memcached.misses", count("Miss"))
  }
  const failures = count("MemcachedError")
  if (failures > 0) span.attribute("memcached.failures", failures)
}

/** Runs a call in a client span with OpenTelemetry's database attributes. The span ends with no value in it. */
export const traced = <A>(
  backend: Service,
  command: Command.Command,
  call: Effect.Effect<A, MemcachedError>,
  captureKeys: boolean
): Effect.Effect<A, MemcachedError> => {
  const operation = operationOf(command)
  const commands = command._tag === "Batch" ? command.commands : "key" in command ? [command] : []
  const attributes: Record<string, unknown> = { "db.system.name": "memcached", "db.operation.name": operation }
  if (commands.length > 1) attributes["db.operation.batch.size"] = commands.length
  if (captureKeys)
    attributes["db.query.text"] = [operation, ...commands.map(({ key }) => (typeof key === "string" ? key : "?"))].join(
      " "
    )

  let result: A
  const observe = (span: Span): Effect.Effect<void, MemcachedError> =>
    Effect.onExit(call, (exit) => {
      if (Exit.isSuccess(exit)) {
        result = exit.value
        if (commands.length > 0)
          describeOutcomes(span, commands, (command._tag === "Batch" ? result : [result]) as ReadonlyArray<Outcome>)
      } else Option.map(Exit.findErrorOption(exit), (error) => span.attribute("error.type", error.reason._tag))
      if (!("key" in command)) return Effect.void
      return Effect.map(toOutcome(backend.execute({ _tag: "Locate", key: command.key })), (located) =>
        located._tag === "Text" ? describeServer(span, located.text) : undefined
      )
    }).pipe(Effect.asVoid)
  return Effect.map(Effect.useSpan(operation, { kind: "client", attributes }, observe), () => result)
}
