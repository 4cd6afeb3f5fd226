"""Each runs in a program of its own, since the test runner has threads."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

START = """
import os, signal, threading, time
from dipy_xst.core.forking import forked
"""
NO_CHILD_IS_LEFT = """
try:
    os.waitpid(-1, os.WNOHANG)
    print("a child is left")
except ChildProcessError:
    pass
"""


def said(code):
    command = [sys.executable, "-c", START + code + NO_CHILD_IS_LEFT]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_a_large_result_comes_from_another_process_as_often_as_it_is_asked_for():
    code = """
print("once")
with forked(lambda: (os.getpid(), bytes(10**7))) as result:
    print(result()[0] != os.getpid(), len(result()[1]))
"""
    assert said(code) == ["once", "True", "10000000"]


def test_whatever_goes_wrong_gives_no_result_and_no_message():
    code = """
def killed(number):
    return lambda: os.kill(os.getpid(), number) or time.sleep(60)

for function in (lambda: 1 / 0, lambda: threading.Lock(), *map(killed, (2, 9))):
    with forked(function) as result:
        print(result())
"""
    assert said(code) == ["None"] * 4


def test_the_copy_ends_with_the_block():
    code = """
with forked(lambda: time.sleep(600)) as result:
    pass
print(result())
"""
    assert said(code) == ["None"]


def test_no_copy_is_made_beside_another_thread():
    code = """
threading.Thread(target=time.sleep, args=(600,), daemon=True).start()
with forked(os.getpid) as result:
    print(result())
"""
    assert said(code) == ["None"]
