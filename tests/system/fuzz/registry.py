TARGETS = {}  # by name: the function, and valid inputs to start from


def target(*seeds):
    def register(function):
        assert function.__name__ not in TARGETS
        TARGETS[function.__name__] = function, seeds
        return function

    return register
