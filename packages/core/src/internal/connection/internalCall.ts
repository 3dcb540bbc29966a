import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import type { Answer } from "../backend/answers.ts"
import { type Call, Detached, Relay } from "../backend/call.ts"
import type { Request } from "../protocol/protocol.ts"

const cache = { span: undefined, tracer: undefined, tracerEnabled: false }

/** Nobody waits here, and so nobody leaves. */
export const nobody = new Detached({ context: Context.empty(), cache }, constVoid, constVoid)

/** Sends a request that is always answered, whoever has left meanwhile. */
export type RunErrand = (request: Request, onAnswer: (answer: Answer) => void) => void

/** A call that a connection makes for its own sake. */
export const errand = (onAnswer: (answer: Answer) => void = constVoid): Call => new Relay(nobody, onAnswer)
