"""What makes the workbench fast or exact. Each of its folders names what it offers.

batch: many plans for one feeder, solved at once.
switching: a model made ready for switching, and branch exchange on its equivalent.
plans: a problem's decisions as genes, and the evaluation of its plans.
capacity: the greatest or the least size that keeps a limit.
proofs: a bound on the loss of every radial state.
"""
