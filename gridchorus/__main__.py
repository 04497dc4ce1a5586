from gridchorus.cli import app

app(prog_name="gridchorus")
