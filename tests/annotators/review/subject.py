"""A cheap subject whose answers follow the image's brightness."""


class Light:
    tasks = ("yon", "mcq")

    def answer(self, requests):
        levels = [float(request.image.mean()) / 255 for request in requests]
        return [
            [level, 1 - level, 0, 0][: len(request.options)] if request.options else level
            for request, level in zip(requests, levels, strict=True)
        ]
