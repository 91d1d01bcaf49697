"""Tells sievebench what a playbook does, as a line of JSON for each event."""

import json
import sys

from ansible.plugins.callback import CallbackBase

DOCUMENTATION = """
name: sievebench
type: stdout
short_description: events for sievebench fleet
description: [Prints each task's start, each failure, and the result of each task that is tagged report.]
"""


def emit(**event):
    sys.stdout.write(json.dumps(event, default=str) + "\n")
    sys.stdout.flush()


def cause(result):
    return str(result.get("stderr") or result.get("module_stderr") or result.get("msg") or "it gave no cause")


class CallbackModule(CallbackBase):
    CALLBACK_VERSION = 2.0
    CALLBACK_TYPE = "stdout"
    CALLBACK_NAME = "sievebench"

    def v2_playbook_on_task_start(self, task, is_conditional):
        emit(event="task", task=task.name)

    def v2_runner_on_ok(self, result):
        task, values = result._task, result._result
        if "report" in task.tags:
            answer = values.get("json") or values.get("ansible_facts", {}).get("sievebench_network")
            text = json.dumps(answer, default=str) if answer else values.get("stdout", "")
            emit(event="report", host=result._host.get_name(), name=task.register, text=text)

    def v2_runner_on_failed(self, result, ignore_errors=False):
        event = "trouble" if ignore_errors else "failed"
        emit(event=event, host=result._host.get_name(), task=result._task.name, text=cause(result._result))

    def v2_runner_on_unreachable(self, result):
        emit(event="unreachable", host=result._host.get_name(), task=result._task.name, text=cause(result._result))
