"""Inference over orders, for `auto`, `learned` and `posterior`. `docs/model.md` has the mathematics.

Read the files in the order of that page:

    series         the two series, with what is known of each time and each row
    noise/         the likelihood: one file a model
    prior          the prior over orders
    candidates     the short list of rows that each time considers
    transitions    likelihood and prior as a Markov chain over those lists
    messages       belief propagation
    em             expectation maximisation from one start; `runs` has its input and output
    search         which starts are run, and when; they come from `starts`, `frames` and `stretches`
    conclusion     the last three steps, which are
      selection      the weights of rival runs
      decision       the order with the highest expected recovery
      calibration    the chance that the match is real, and the confidence

`settings` holds the tuned constants. `learned` and `posterior` are the two pure methods, and `host/auto` drives
the same steps from NumPy. The other files are helpers.
"""
