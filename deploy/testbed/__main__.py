try:
    from gevent import monkey
except ImportError:
    raise SystemExit("testbed: pyinfra is missing; run `pip install '.[testbed]'`") from None

monkey.patch_all()  # pyinfra reaches hosts in parallel through gevent, which must come first

from deploy.testbed.cli import main  # noqa: E402

main()
