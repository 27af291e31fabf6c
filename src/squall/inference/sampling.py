"""The one entry to every sampler."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from squall.errors import ModelError, OptionError, RunError, suggest
from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.protocol import Sampler, from_options, option_names, settings_of
from squall.inference.samplers.session import Session, check_count, keyed_rng
from squall.inference.samplers.target import Target, log_likelihood, new_seeds
from squall.inference.storage.checkpoints import STATE_NAME, Checkpoint, describe_target
from squall.inference.storage.files import locked, plain
from squall.inference.workers.executors import open_executor
from squall.progress import Progress
from squall.threads import OneThread

# Each `Sampler`: its folder and its class. It is imported when it is asked for.
SAMPLERS = {
    "hamiltonian": ("hamiltonian", "Hamiltonian"),
    "inversion": ("inversion", "InversionSampler"),
    "smc": ("smc", "SequentialMonteCarlo"),
    "metropolis": ("metropolis", "Metropolis"),
    "mode": ("modes", "ModeSearch"),
    "learning": ("learning", "Learning"),
}
_TEMPERING_OPTIONS = {"particles", "effective_share", "moves", "stages", "bend", "start_from", "search_particles"}


def choose_sampler(target: Target, name: str | None, options: Mapping[str, Any]) -> str:
    """The sampler of that name, once it is clear that it takes the options and the target. "auto" chooses one."""
    from squall.inference.samplers.hamiltonian.sampler import Hamiltonian, obstacle, order_hint, refuse

    tempering, reason = sorted(set(options) & _TEMPERING_OPTIONS), None
    if name is None or name == "auto":
        reason = obstacle(target) or (f"`{tempering[0]}` is one of its options" if tempering else None)
        name = "mode" if target.prior.missing else "smc" if reason else "hamiltonian"
        if name == "smc" and not tempering and getattr(target, "obstacle_to_inversion", "no shocks") is None:
            name = "inversion"
    elif name == "hamiltonian":
        refuse(target)
        if tempering:
            raise OptionError(
                f"the sampler 'hamiltonian' has no option '{tempering[0]}'",
                "Its size is set by --draws. For that option, use --sampler smc.",
            )
    hamiltonian_options = set(options) & set(option_names(Hamiltonian))
    if reason and (stray := hamiltonian_options - set(option_names(_kind(name)))):
        raise OptionError(
            f"the sampler '{name}' has no option '{min(stray)}', and is the default here because {reason}",
            f"Leave the option out, or name a sampler that has it with --sampler.{order_hint(target)}",
        )
    make_sampler(name, **options)
    return name


def _kind(name: str) -> Any:
    module, attribute = SAMPLERS[name]
    return getattr(importlib.import_module(f"squall.inference.samplers.{module}.sampler"), attribute)


def make_sampler(name: str, **options: Any) -> Sampler:
    """The sampler with these options. Raises `OptionError` for any that it cannot use."""
    if name not in SAMPLERS:
        raise OptionError(f"there is no sampler '{name}'", suggest(name, ["auto", *SAMPLERS]))
    kind = _kind(name)
    known = option_names(kind)
    for option in options:
        if option not in known:
            raise OptionError(f"the sampler '{name}' has no option '{option}'", suggest(option, known))
    return from_options(kind, options)


def sample(
    target: Target,
    sampler: str = "smc",
    *,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Posterior:
    """Draw from the posterior. The draws depend on `seed`, and not on `workers`, `scheduler` or interruptions.

    The state is saved in the folder `checkpoint`, from which `resume` continues (or starts, if nothing was saved).
    `options` are the fields of the sampler's class and of its parts.
    """
    sampler = choose_sampler(target, sampler, options)
    method = make_sampler(sampler, **options)
    if not target.prior.names:
        raise ModelError("the model has no estimated parameters", "Add an `estimated_params` block, or `with_priors`.")
    return conduct(
        lambda session: method.run(target, session),
        target,
        {"the sampler": sampler},
        settings_of(method),
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        resume=resume,
        progress=progress,
    )


def conduct(
    work: Callable[[Session], Posterior],
    target: Target,
    identity: Mapping[str, Any],
    settings: Mapping[str, Any],
    *,
    seed: int,
    workers: int | None,
    scheduler: Any,
    checkpoint: str | PathLike[str] | None,
    resume: bool,
    progress: bool,
    payload: Any = None,
) -> Posterior:
    """Give `work` a session whose workers hold `target` (or else `payload`), and note how its result was made."""
    check_count("seed", seed, 0)
    if workers is not None:
        check_count("workers", workers, 1)
    if resume and checkpoint is None:
        raise OptionError("there is no folder to resume from", "Give the run's folder.")
    with ExitStack() as stack:
        stack.enter_context(OneThread())
        line = stack.enter_context(Progress(progress))
        line.show("Preparing the likelihood")
        # This compiles the kernels once, before any worker needs them, and notices a change in a model's Python code.
        probe = log_likelihood(target, target.prior.initial, new_seeds(keyed_rng(0), target.streams))
        saved = None
        if checkpoint is not None:
            folder = Path(checkpoint)
            stack.enter_context(locked(folder))
            if not resume and (folder / STATE_NAME).exists():
                raise RunError(
                    f"'{folder}' holds the checkpoint of another run", "Resume it, or choose another folder."
                )
            described = {f"the setting {name}": value for name, value in settings.items()}
            whole = {**identity, "the seed": seed, **describe_target(target), **described}
            saved = Checkpoint(folder, whole | {"the log likelihood at the starting values": probe})
        session = Session(
            int(seed),
            lambda: stack.enter_context(open_executor(payload or target, workers=workers, scheduler=scheduler)),
            saved,
            line,
        )
        posterior = work(session)
    return dataclasses.replace(
        posterior,
        settings=plain(settings),
        diagnostics=plain(posterior.diagnostics),
        seed=int(seed),
        evaluations=int(session.evaluations),
        resumed_from=session.resumed_from,
    )
