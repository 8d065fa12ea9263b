TARGETS = {}  # by name: the function, and valid inputs to start from


def target(*seeds):
    def register(function):
        TARGETS[function.__name__] = function, seeds
        return function

    return register
