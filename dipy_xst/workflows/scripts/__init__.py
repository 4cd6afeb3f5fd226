"""Each command's options, help and steps.

Importing DIPY's `Workflow` takes about a second, so these modules import only the standard library
until a command runs. The modules one level up make each of them a DIPY workflow.
"""
