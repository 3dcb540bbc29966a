import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import type { Answer } from "../backend/answers.ts"
import { type Call, DetachedCall, ChildCall } from "../backend/call.ts"
import type { Request } from "../protocol/protocol.ts"

const untraced = { span: undefined, tracer: undefined, tracerEnabled: false }

/** The root of all internal calls. It has no caller, so it is never abandoned. */
const noCaller = new DetachedCall({ context: Context.empty(), cache: untraced }, constVoid, constVoid)

/** Sends an internal command. `onAnswer` is always called, even if the user's call is abandoned meanwhile. */
export type SendInternal = (request: Request, onAnswer: (answer: Answer) => void) => void

export const internalCall = (onAnswer: (answer: Answer) => void = constVoid): Call => new ChildCall(noCaller, onAnswer)
