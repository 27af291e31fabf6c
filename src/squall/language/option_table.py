"""What squall does with each option of Dynare's `estimation`, `stoch_simul` and `occbin_setup`, and with each block.

An honoured name has its effect in Dynare. A harmless one changes none of the numbers that squall gives. A refused one
stops the loading. A test holds the manual's table to this one.
"""

from typing import Literal, NamedTuple

Treatment = Literal["honoured", "harmless", "refused"]
Where = Literal["estimation", "stoch_simul", "both", "occbin_setup", "block"]


class Row(NamedTuple):
    treatment: Treatment
    where: Where
    names: str
    effect: str  # of a refused name: what it asks for


TABLE = (
    Row("honoured", "both", "order irf loglinear", "The order, the length of responses, and the model in logs."),
    Row("honoured", "estimation", "datafile xls_sheet xls_range first_obs nobs", "The sample."),
    Row("honoured", "estimation", "presample prefilter logdata", "What the likelihood makes of it."),
    Row(
        "honoured",
        "estimation",
        "lik_init diffuse_filter kalman_algo conditional_likelihood nonlinear_filter_initialization",
        "The start of the filter.",
    ),
    Row("honoured", "estimation", "heteroskedastic_filter", "The block applies with or without it."),
    Row("honoured", "estimation", "prior_trunc endogenous_prior", "The prior."),
    Row("honoured", "estimation", "mode_file", "One more start of the mode search."),
    Row("honoured", "both", "qz_criterium", "The modulus below which a root is stable."),
    Row(
        "honoured",
        "stoch_simul",
        "hp_filter one_sided_hp_filter bandpass_filter filtered_theoretical_moments_grid hp_ngrid pruning periods",
        "Which moments are given.",
    ),
    Row("honoured", "both", "relative_irf", "The size of the shock in responses."),
    Row("honoured", "both", "ar conditional_variance_decomposition", "More lags and more horizons."),
    Row(
        "honoured",
        "occbin_setup",
        """simul_periods simul_check_ahead_periods simul_max_check_ahead_periods simul_curb_retrench
        simul_periodic_solution likelihood_check_ahead_periods likelihood_max_check_ahead_periods
        likelihood_curb_retrench likelihood_periodic_solution likelihood_piecewise_kalman_filter
        smoother_check_ahead_periods smoother_max_check_ahead_periods smoother_curb_retrench smoother_periodic_solution
        smoother_piecewise_kalman_filter filter_use_relaxation""",
        "The [search for regimes](occbin.md#options). `occbin_solver` takes those of simulations.",
    ),
    Row(
        "honoured",
        "block",
        """model model_replace steady_state_model initval endval homotopy_setup shocks heteroskedastic_shocks
        large_shocks shock_groups occbin_constraints""",
        "The model.",
    ),
    Row(
        "honoured",
        "block",
        """estimated_params estimated_params_init estimated_params_bounds estimated_params_remove observation_trends
        moment_calibration irf_calibration""",
        "The estimation.",
    ),
    Row(
        "harmless",
        "both",
        """nograph graph nodisplay graph_format tex irf_shocks irf_plot_threshold nodecomposition
        contemporaneous_correlation""",
        "What Dynare prints and draws.",
    ),
    Row(
        "harmless",
        "stoch_simul",
        "noprint print nocorr nofunctions nomoments nomodelsummary dr_display_tol spectral_density",
        "What Dynare prints and draws.",
    ),
    Row(
        "harmless",
        "estimation",
        """dirname plot_priors posterior_nograph posterior_graph bayesian_irf moments_varendo smoother smoother_redux
        frequentist_smoother filtered_vars filter_step_ahead filter_covariance updated_covariance filter_decomposition
        smoothed_state_uncertainty forecast conf_sig mh_conf_sig selected_variables_only consider_all_endogenous
        consider_all_endogenous_and_auxiliary consider_only_observed no_posterior_kernel_density sub_draws
        posterior_max_subsample_draws""",
        "Which results Dynare stores. A run has its own tables.",
    ),
    Row(
        "harmless",
        "both",
        """solve_algo aim_solver qz_zero_threshold dr dr_cycle_reduction_tol dr_logarithmic_reduction_tol
        dr_logarithmic_reduction_maxiter sylvester sylvester_fixed_point_tol""",
        "How Dynare finds the same solution.",
    ),
    Row("harmless", "stoch_simul", "k_order_solver dr_algo simul_algo linear", "How Dynare finds the same solution."),
    Row(
        "harmless",
        "stoch_simul",
        "drop replic simul simul_replic simul_seed",
        "The simulations by which Dynare approximates moments and responses.",
    ),
    Row(
        "harmless",
        "estimation",
        """fast_kalman_filter lik_algo kalman_tol diffuse_kalman_tol rescale_prediction_error_covariance lyapunov
        lyapunov_fixed_point_tol lyapunov_doubling_tol lyapunov_square_root_solver_tol analytic_derivation
        use_univariate_filters_if_singularity_is_detected keep_kalman_algo_if_singularity_is_detected
        no_init_estimation_check_first_obs""",
        "How Dynare computes the same likelihood.",
    ),
    Row(
        "harmless",
        "estimation",
        """filter_algorithm number_of_particles resampling resampling_threshold resampling_method cpf_weights
        proposal_approximation distribution_approximation particle_filter_options""",
        "How Dynare approximates the likelihood at order 2. Choose with `--filter`.",
    ),
    Row(
        "harmless",
        "estimation",
        """mode_compute additional_optimizer_steps optim silent_optimizer huge_number cova_compute
        use_penalized_objective_for_hessian mode_check mode_check_neighbourhood_size mode_check_symmetric_plots
        mode_check_number_of_points mh_posterior_mode_estimation""",
        "Dynare's mode search.",
    ),
    Row(
        "harmless",
        "estimation",
        """mh_replic mh_nblocks mh_drop mh_jscale mh_tune_jscale mh_tune_guess mh_init_scale mh_init_scale_factor
        mh_mode mh_recover load_mh_file load_results_after_load_mh mh_initialize_from_previous_mcmc
        mh_initialize_from_previous_mcmc_directory mh_initialize_from_previous_mcmc_record
        mh_initialize_from_previous_mcmc_prior mcmc_jumping_covariance posterior_sampling_method
        posterior_sampler_options proposal_distribution nodiagnostic taper_steps geweke_interval
        raftery_lewis_diagnostics raftery_lewis_qrs brooks_gelman_plotrows use_pct""",
        "Dynare's samplers. Choose with `--sampler`.",
    ),
    Row(
        "harmless",
        "both",
        "analytical_girf irf_in_percent emas_girf emas_drop emas_tolf emas_max_iter stderr_multiples diagonal_only",
        "Dynare accepts them and does nothing.",
    ),
    Row("harmless", "estimation", "constant noconstant dsge_varlag", "Without a DSGE-VAR they do nothing."),
    Row(
        "harmless",
        "occbin_setup",
        """simul_maxit simul_debug simul_reset_check_ahead_periods likelihood_periods likelihood_maxit
        likelihood_max_kalman_iterations smoother_periods smoother_maxit smoother_debug""",
        "When Dynare gives up, and what it prints. A `maxit` below 2 is refused.",
    ),
    Row(
        "harmless",
        "block",
        """histval mshocks conditional_forecast_paths init2shocks epilogue generate_irfs matched_moments matched_irfs
        matched_irfs_weights optim_weights osr_params_bounds calib_var""",
        "They serve commands that squall does not run, and are skipped with a notice.",
    ),
    Row("refused", "both", "partial_information", "partial information"),
    Row("refused", "estimation", "dsge_var", "DSGE-VAR estimation"),
    Row("refused", "occbin_setup", "likelihood_inversion_filter smoother_inversion_filter", "the inversion filter"),
    Row("refused", "block", "filter_initial_state", "a filter that starts from given values"),
    Row("refused", "block", "deterministic_trends", "trends in variables that are not observed"),
    Row("refused", "block", "ramsey_constraints", "optimal policy"),
    Row("refused", "block", "pac_target_info", "VAR and PAC expectations"),
    Row("refused", "block", "svar_identification", "Markov-switching VARs"),
)


def rows_by_name(where: str) -> dict[str, Row]:
    """The options of a command, or the blocks."""
    places = (where, "both") if where in ("estimation", "stoch_simul") else (where,)
    return {name: row for row in TABLE if row.where in places for name in row.names.split()}
