import subprocess
import sys
from pathlib import Path


def test_damaged_files_give_a_sound_record_or_a_clear_error():
    command = [sys.executable, "-m", "measured.fuzz", "80"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    read, refused = map(int, done.stdout.split()[::2])
    assert min(read, refused) > 200
