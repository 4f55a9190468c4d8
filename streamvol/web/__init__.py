"""The live page and its API, which are fed by records alone.

    a job -> relay ---------+
                            +-> board -> answers, events -> api -> guard -> server -> static/
    a file or topic -> lines +

Start with `board`, which holds what is known of each key, and `fold`, the kernel that fills it.
`access` says who may look. This package is imported only when a page is asked for.
"""
