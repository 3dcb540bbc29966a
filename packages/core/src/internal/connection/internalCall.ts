import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import type { Answer } from "../backend/answers.ts"
import { type Call, DetachedCall, ChildCall } from "../backend/call.ts"
import type { Request } from "../protocol/protocol.ts"

const cache = { span: undefined, tracer: undefined, tracerEnabled: false }

/** Nobody waits here, and so nobody leaves. */
export const noCaller = new DetachedCall({ context: Context.empty(), cache }, constVoid, constVoid)

/** Sends a request that is always answered, whoever has left meanwhile. */
export type SendInternal = (request: Request, onAnswer: (answer: Answer) => void) => void

/** A call that a connection makes for its own sake. */
export const internalCall = (onAnswer: (answer: Answer) => void = constVoid): Call => new ChildCall(noCaller, onAnswer)
