/** Client spans with OpenTelemetry's database attributes. A span starts at submission, and never records a value. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import * as LogLevel from "effect/LogLevel"
import * as Option from "effect/Option"
import * as References from "effect/References"
import * as Tracer from "effect/Tracer"
import * as Command from "../../Command.ts"
import { errorFor } from "../backend/allOrNothing.ts"
import { type Answer, commandsOf, outcomesOf } from "../backend/answers.ts"
import {
  type Abandonable,
  type Caller,
  DetachedCall,
  type Observer,
  type RootCall,
  serverOf,
  type Timing
} from "../backend/call.ts"
import type { Path } from "../backend/path.ts"
import { operationOf, serverAttributes } from "./attributes.ts"

const nowIn = (context: Context.Context<never>): bigint =>
  Context.get(context, References.TracerTimingEnabled) ? Context.get(context, Clock.Clock).currentTimeNanosUnsafe() : 0n

/** Does what `Effect.makeSpan` does, without needing a fiber. */
const startSpan = (name: string, { cache, context }: Caller): Tracer.Span => {
  const span = cache.tracer!.span({
    name,
    parent: Option.some(cache.span!),
    annotations: Context.empty(),
    links: Context.get(context, References.TracerSpanLinks).slice(),
    startTime: nowIn(context),
    kind: "client",
    root: false,
    sampled: !LogLevel.isGreaterThan(
      Context.get(context, Tracer.MinimumTraceLevel),
      Context.get(context, Tracer.CurrentTraceLevel)
    )
  })
  const annotations = Context.get(context, References.TracerSpanAnnotations)
  for (const key in annotations) span.attribute(key, annotations[key])
  span.attribute("db.system.name", "memcached")
  span.attribute("db.operation.name", name)
  return span
}

const describeCommand = (span: Tracer.Span, name: string, command: Command.Command, captureKeys: boolean): void => {
  if (command._tag === "Batch" && command.commands.length > 1)
    span.attribute("db.operation.batch.size", command.commands.length)
  if (!captureKeys) return
  const keys = commandsOf(command).map(({ key }) => (typeof key === "string" ? key : "?"))
  span.attribute("db.query.text", [name, ...keys].join(" "))
}

const isRead = (command: Command.Keyed): boolean =>
  command._tag === "GetAndTouch" || (command._tag !== "Scan" && !Command.isWrite(command))

const describeOutcomes = (span: Tracer.Span, command: Command.Command, answer: Answer): void => {
  if (answer._tag === "MemcachedError") return
  let [hits, misses, failures] = [0, 0, 0]
  for (const { _tag } of outcomesOf(answer)) {
    if (_tag === "Hit" || _tag === "Versioned") hits++
    else if (_tag === "Miss") misses++
    else if (_tag === "MemcachedError") failures++
  }
  if (hits + misses > 0 || commandsOf(command).some(isRead)) {
    span.attribute("memcached.hits", hits)
    span.attribute("memcached.misses", misses)
  }
  if (failures > 0) span.attribute("memcached.failures", failures)
}

/** One command's span. It also passes the answer to the metrics, so that a call needs only one observer. */
export class CallSpan implements Observer, Abandonable {
  readonly #next: Path
  readonly #rootCall: RootCall
  readonly #metricsObserver: Observer
  readonly #span: Tracer.Span
  /** Undefined once the call has been answered or abandoned. */
  #command: Command.Command | undefined

  constructor(next: Path, captureKeys: boolean, command: Command.Command, rootCall: RootCall, metrics: Observer) {
    const name = operationOf(command)
    this.#next = next
    this.#rootCall = rootCall
    this.#metricsObserver = metrics
    this.#command = command
    this.#span = startSpan(name, rootCall)
    describeCommand(this.#span, name, command, captureKeys)
    rootCall.onAbandon(this)
  }

  observe(answer: Answer, timing: Timing): void {
    this.#metricsObserver.observe(answer, timing)
    this.#locateAndEnd(answer, serverOf(answer, timing))
  }

  abandon(): void {
    this.#locateAndEnd(undefined, undefined)
  }

  #locateAndEnd(answer: Answer | undefined, server: string | undefined): void {
    const command = this.#command
    if (command === undefined) return
    this.#command = undefined
    if (server !== undefined || !("key" in command) || command._tag === "Scan")
      return this.#end(command, answer, server)
    // The server is not known from the answer, so look it up by the key.
    const end = (located?: Answer): void =>
      this.#end(command, answer, located?._tag === "Text" ? located.text : undefined)
    this.#next.submit({ _tag: "Locate", key: command.key }, new DetachedCall(this.#rootCall, end, () => end()))
  }

  #end(command: Command.Command, answer: Answer | undefined, server: string | undefined): void {
    const span = this.#span
    const error = answer && errorFor(this.#rootCall, answer)
    const exit = answer === undefined ? Exit.interrupt() : error === undefined ? Exit.void : Exit.fail(error)
    try {
      if (error !== undefined) span.attribute("error.type", error.reason._tag)
      if (answer !== undefined) describeOutcomes(span, command, answer)
      if (server !== undefined) for (const [name, value] of serverAttributes(server)) span.attribute(name, value)
      span.end(nowIn(this.#rootCall.context), exit)
    } catch (defect) {
      // A tracer that throws must fail this caller, and not the socket's read loop.
      this.#rootCall.crash(Cause.die(defect))
    }
  }
}
