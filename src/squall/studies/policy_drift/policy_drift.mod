// The business cycle model of Fernandez-Villaverde, Guerron-Quintana and Rubio-Ramirez (2012), "Estimating dynamic
// equilibrium models with stochastic volatility": Calvo prices and wages, five shocks whose volatilities drift, and a
// Taylor rule whose responses drift. The values are the paper's posterior mode.
//
// Every variable is a logarithm, and those that grow are divided by their trend. Define drift=0 for a fixed rule,
// and estimate_discount=0 to hold the discount factor at the paper's 0.99.

@#ifndef drift
  @#define drift = 1
@#endif
@#ifndef estimate_discount
  @#define estimate_discount = 1
@#endif
@#define volatile = ["demand", "leisure", "investment", "neutral", "policy"]

var
  c             (long_name='Consumption')
  x             (long_name='Investment')
  y             (long_name='Output')
  k             (long_name='Capital')
  hours         (long_name='Hours')
  utilisation   (long_name='Utilisation of capital')
  lambda        (long_name='Marginal utility of income')
  q             (long_name='Value of installed capital')
  rental        (long_name='Rental rate of capital')
  w             (long_name='Real wage')
  w_reset       (long_name='Reset real wage')
  wage_sum      (long_name='Present value in wage setting')
  w_dispersion  (long_name='Wage dispersion')
  mc            (long_name='Real marginal cost')
  p_reset       (long_name='Reset relative price')
  cost_sum      (long_name='Present value of costs')
  revenue_sum   (long_name='Present value of revenue')
  p_dispersion  (long_name='Price dispersion')
  trend         (long_name='Growth of the trend')
  demand        (long_name='Intertemporal preference')
  leisure       (long_name='Intratemporal preference')
  investment    (long_name='Growth of investment-specific technology')
  neutral       (long_name='Growth of neutral technology')
  policy        (long_name='Monetary policy shock')
  drift_pi      (long_name='Drift in the response to inflation')
  drift_y       (long_name='Drift in the response to output growth')
@#for shock in volatile
  vol_@{shock}  (long_name='Log volatility: @{shock}')
@#endfor
  dlog_relprice_inv (long_name='Growth of the relative price of investment')
  log_r         (long_name='Federal funds rate')
  log_pi        (long_name='Inflation')
  dlog_y        (long_name='Output growth')
  dlog_w        (long_name='Real wage growth');

varexo
@#for shock in volatile
  e_@{shock} u_@{shock}
@#endfor
  e_drift_pi e_drift_y;

parameters
  beta habit psi inverse_frisch delta alpha kappa epsilon_p epsilon_w phi_2 rho_drift_pi rho_drift_y eta_drift_y
  calvo_p       (long_name='Calvo probability of prices')
  index_p       (long_name='Indexation of prices')
  calvo_w       (long_name='Calvo probability of wages')
  index_w       (long_name='Indexation of wages')
  rho_demand    (long_name='Persistence of the intertemporal shock')
  rho_leisure   (long_name='Persistence of the intratemporal shock')
  growth_investment (long_name='Mean growth of investment-specific technology')
  growth_neutral    (long_name='Mean growth of neutral technology')
@#for shock in volatile
  log_sd_@{shock}  (long_name='Mean log standard deviation: @{shock}')
  rho_vol_@{shock} (long_name='Persistence of volatility: @{shock}')
  eta_vol_@{shock} (long_name='Standard deviation of volatility: @{shock}')
@#endfor
  smoothing     (long_name='Interest-rate smoothing')
  log_gamma_y   (long_name='Log response to output growth')
  target        (long_name='Gross inflation target')
  log_gamma_pi  (long_name='Log response to inflation')
  eta_drift_pi  (long_name='Step of the drift in the response to inflation');

// Table 4.1
beta = 0.99;  habit = 0.9;  psi = 8;  inverse_frisch = 1.17;  delta = 0.025;  alpha = 0.21;  kappa = 9.5;
epsilon_p = 10;  epsilon_w = 10;  phi_2 = 0.001;  rho_drift_pi = 0.95;  rho_drift_y = 0;  eta_drift_y = 0;

// Table 4.2. The paper's text swaps the two growth rates; only this order gives its 0.44% a quarter.
calvo_p = 0.8139;  index_p = 0.6186;  calvo_w = 0.6869;  index_w = 0.6340;
rho_demand = 0.1182;  rho_leisure = 0.9331;  growth_investment = 0.0034;  growth_neutral = 0.0028;

// Table 4.3
log_sd_demand     = -1.9834;  rho_vol_demand     = 0.9506;  eta_vol_demand     = 0.1007;
log_sd_leisure    = -2.4983;  rho_vol_leisure    = 0.1275;  eta_vol_leisure    = 2.8316;
log_sd_investment = -6.0283;  rho_vol_investment = 0.7508;  eta_vol_investment = 0.3115;
log_sd_neutral    = -3.9013;  rho_vol_neutral    = 0.2411;  eta_vol_neutral    = 0.7720;
log_sd_policy     = -6.0;     rho_vol_policy     = 0.8550;  eta_vol_policy     = 0.5723;

// Table 4.4
smoothing = 0.7855;  log_gamma_y = -1.4034;  target = 1.0005;  log_gamma_pi = 0.0441;
@#if drift
  eta_drift_pi = 0.145;
@#else
  eta_drift_pi = 0;
@#endif

model;
  # mean_trend = (growth_neutral + alpha*growth_investment)/(1 - alpha);
  # phi_1 = exp(mean_trend + growth_investment)/beta - 1 + delta;
  # discount = beta*exp(lambda(+1) - lambda - trend(+1));
  # wear = phi_1*(exp(utilisation) - 1) + phi_2/2*(exp(utilisation) - 1)^2;
  # next_wear = phi_1*(exp(utilisation(+1)) - 1) + phi_2/2*(exp(utilisation(+1)) - 1)^2;
  # x_growth = exp(x + trend - x(-1));
  # next_x_growth = exp(x(+1) + trend(+1) - x);
  # installed = 1 - kappa/2*(x_growth - exp(mean_trend))^2;
  # old_capital = k(-1) - trend - investment;
  // How far a price or wage that is only indexed falls behind, this quarter and the next.
  # p_erosion = log_pi - index_p*log_pi(-1);
  # next_p_erosion = log_pi(+1) - index_p*log_pi;
  # w_erosion = log_pi - index_w*log_pi(-1) + w + trend - w(-1);
  # next_w_erosion = log_pi(+1) - index_w*log_pi + w_reset(+1) + trend(+1) - w_reset;

  // Households
  [name='Marginal utility with habits']
  exp(lambda) = exp(demand)/(exp(c) - habit*exp(c(-1) - trend))
              - beta*habit*exp(demand(+1))/(exp(c(+1) + trend(+1)) - habit*exp(c));
  [name='Bonds']
  discount*exp(log_r - log_pi(+1)) = 1;
  [name='Utilisation']
  exp(rental) = phi_1 + phi_2*(exp(utilisation) - 1);
  [name='Value of capital']
  exp(q) = discount*exp(-investment(+1))*(exp(rental(+1) + utilisation(+1)) - next_wear + (1 - delta)*exp(q(+1)));
  [name='Investment']
  exp(q)*(installed - kappa*x_growth*(x_growth - exp(mean_trend)))
    + discount*exp(q(+1))*kappa*next_x_growth^2*(next_x_growth - exp(mean_trend)) = 1;
  [name='Accumulation']
  exp(k) = installed*exp(x) + (1 - delta)*exp(old_capital);

  // Wages
  [name='Gain from a reset wage']
  exp(wage_sum) = (1 - 1/epsilon_w)*exp(lambda + w_reset + hours + epsilon_w*(w - w_reset))
                + beta*calvo_w*exp(wage_sum(+1) + (epsilon_w - 1)*next_w_erosion);
  [name='Effort at a reset wage']
  exp(wage_sum) = psi*exp(demand + leisure + (1 + inverse_frisch)*(hours + epsilon_w*(w - w_reset)))
                + beta*calvo_w*exp(wage_sum(+1) + epsilon_w*(1 + inverse_frisch)*next_w_erosion);
  [name='Wage index']
  calvo_w*exp((epsilon_w - 1)*w_erosion) + (1 - calvo_w)*exp((epsilon_w - 1)*(w - w_reset)) = 1;
  [name='Wage dispersion']
  exp(w_dispersion) = calvo_w*exp(w_dispersion(-1) + epsilon_w*w_erosion) + (1 - calvo_w)*exp(epsilon_w*(w - w_reset));

  // Firms
  [name='Mix of inputs']
  rental + utilisation + old_capital - log(alpha) = w + hours - log(1 - alpha);
  [name='Marginal cost']
  mc = alpha*(rental - log(alpha)) + (1 - alpha)*(w - log(1 - alpha));
  [name='Costs at a reset price']
  exp(cost_sum) = exp(lambda + y + mc) + beta*calvo_p*exp(cost_sum(+1) + epsilon_p*next_p_erosion);
  [name='Revenue at a reset price']
  exp(revenue_sum - p_reset) = exp(lambda + y)
                             + beta*calvo_p*exp(revenue_sum(+1) - p_reset(+1) + (epsilon_p - 1)*next_p_erosion);
  [name='Reset price']
  revenue_sum - cost_sum = log(epsilon_p/(epsilon_p - 1));
  [name='Price index']
  calvo_p*exp((epsilon_p - 1)*p_erosion) + (1 - calvo_p)*exp((1 - epsilon_p)*p_reset) = 1;
  [name='Price dispersion']
  exp(p_dispersion) = calvo_p*exp(p_dispersion(-1) + epsilon_p*p_erosion) + (1 - calvo_p)*exp(-epsilon_p*p_reset);

  // Markets and policy
  [name='Supply']
  y + p_dispersion = neutral - trend + alpha*(utilisation + k(-1)) + (1 - alpha)*hours;
  [name='Demand']
  exp(y) = exp(c) + exp(x) + wear*exp(old_capital);
  [name='Taylor rule']
  log_r = smoothing*log_r(-1) + policy + (1 - smoothing)*(log(target/beta) + mean_trend
        + exp(log_gamma_pi + drift_pi)*(log_pi - log(target)) + exp(log_gamma_y + drift_y)*(dlog_y - mean_trend));
  [name='Drift in the response to inflation']
  drift_pi = rho_drift_pi*drift_pi(-1) + eta_drift_pi*e_drift_pi;
  [name='Drift in the response to output growth']
  drift_y = rho_drift_y*drift_y(-1) + eta_drift_y*e_drift_y;

  // Shocks
  [name='Intertemporal shock']
  demand = rho_demand*demand(-1) + exp(log_sd_demand + vol_demand)*e_demand;
  [name='Intratemporal shock']
  leisure = rho_leisure*leisure(-1) + exp(log_sd_leisure + vol_leisure)*e_leisure;
  [name='Investment-specific technology']
  investment = growth_investment + exp(log_sd_investment + vol_investment)*e_investment;
  [name='Neutral technology']
  neutral = growth_neutral + exp(log_sd_neutral + vol_neutral)*e_neutral;
  [name='Policy shock']
  policy = exp(log_sd_policy + vol_policy)*e_policy;
@#for shock in volatile
  [name='Volatility: @{shock}']
  vol_@{shock} = rho_vol_@{shock}*vol_@{shock}(-1) + sqrt(1 - rho_vol_@{shock}^2)*eta_vol_@{shock}*u_@{shock};
@#endfor

  // Growth rates
  [name='Trend']
  trend = (neutral + alpha*investment)/(1 - alpha);
  [name='Relative price of investment']
  dlog_relprice_inv = -investment;
  [name='Output growth']
  dlog_y = trend + y - y(-1);
  [name='Wage growth']
  dlog_w = trend + w - w(-1);
end;

steady_state_model;
  investment = growth_investment;
  neutral = growth_neutral;
  trend = (neutral + alpha*investment)/(1 - alpha);
  dlog_relprice_inv = -investment;
  dlog_y = trend;
  dlog_w = trend;
  log_pi = log(target);
  log_r = log_pi + trend - log(beta);
  rental = log(exp(trend + investment)/beta - 1 + delta);

  // Prices, from the factor by which an indexed price falls behind each quarter.
  p_lag = target^(1 - index_p);
  p_reset = log((1 - calvo_p)/(1 - calvo_p*p_lag^(epsilon_p - 1)))/(epsilon_p - 1);
  p_dispersion = log((1 - calvo_p)*exp(-epsilon_p*p_reset)/(1 - calvo_p*p_lag^epsilon_p));
  cost_horizon = 1/(1 - beta*calvo_p*p_lag^epsilon_p);
  revenue_horizon = 1/(1 - beta*calvo_p*p_lag^(epsilon_p - 1));
  mc = p_reset + log((1 - 1/epsilon_p)*revenue_horizon/cost_horizon);

  // Wages, likewise.
  w = log(1 - alpha) + (mc - alpha*(rental - log(alpha)))/(1 - alpha);
  w_lag = target^(1 - index_w)*exp(trend);
  premium = log((1 - calvo_w)/(1 - calvo_w*w_lag^(epsilon_w - 1)))/(epsilon_w - 1);
  w_reset = w + premium;
  w_dispersion = log((1 - calvo_w)*exp(-epsilon_w*premium)/(1 - calvo_w*w_lag^epsilon_w));
  gain_horizon = 1/(1 - beta*calvo_w*w_lag^(epsilon_w - 1));
  effort_horizon = 1/(1 - beta*calvo_w*w_lag^(epsilon_w*(1 + inverse_frisch)));

  // Quantities for one hour of work, and then the hours that households choose.
  k_hour = alpha/(1 - alpha)*exp(w - rental + trend + investment);
  y_hour = k_hour^alpha*exp(neutral - trend - p_dispersion);
  x_hour = k_hour*(1 - (1 - delta)*exp(-trend - investment));
  income_value = (exp(trend) - beta*habit)/(exp(trend) - habit)/(y_hour - x_hour);
  wage_sum = log((1 - 1/epsilon_w)*income_value*gain_horizon) + w_reset - epsilon_w*premium;
  hours = (wage_sum - log(psi*effort_horizon))/(1 + inverse_frisch) + epsilon_w*premium;
  k = hours + log(k_hour);
  y = hours + log(y_hour);
  x = hours + log(x_hour);
  c = hours + log(y_hour - x_hour);
  lambda = log(income_value) - hours;
  cost_sum = lambda + y + mc + log(cost_horizon);
  revenue_sum = lambda + y + p_reset + log(revenue_horizon);

  utilisation = 0;  q = 0;  demand = 0;  leisure = 0;  policy = 0;  drift_pi = 0;  drift_y = 0;
@#for shock in volatile
  vol_@{shock} = 0;
@#endfor
end;

shocks;
@#for shock in volatile
  var e_@{shock}; stderr 1;
  var u_@{shock}; stderr 1;
@#endfor
  var e_drift_pi; stderr 1;
  var e_drift_y; stderr 1;
end;

varobs dlog_relprice_inv log_r log_pi dlog_y dlog_w;

// The paper's priors are flat on bounded supports. It does not print the bounds, so these are ours.
estimated_params;
@#if estimate_discount
  beta, uniform_pdf, , , 0.98, 1;
@#endif
  calvo_p, uniform_pdf, , , 0, 1;
  index_p, uniform_pdf, , , 0, 1;
  calvo_w, uniform_pdf, , , 0, 1;
  index_w, uniform_pdf, , , 0, 1;
  rho_demand, uniform_pdf, , , 0, 1;
  rho_leisure, uniform_pdf, , , 0, 1;
  growth_investment, uniform_pdf, , , -0.005, 0.01;
  growth_neutral, uniform_pdf, , , -0.005, 0.01;
@#for shock in volatile
  log_sd_@{shock}, uniform_pdf, , , -9, 1;
  rho_vol_@{shock}, uniform_pdf, , , 0, 1;
  eta_vol_@{shock}, uniform_pdf, , , 0, 4;
@#endfor
  smoothing, uniform_pdf, , , 0, 1;
  log_gamma_y, uniform_pdf, , , -5, 1;
  target, uniform_pdf, , , 0.99, 1.03;
  log_gamma_pi, uniform_pdf, , , -0.5, 1.5;
@#if drift
  eta_drift_pi, uniform_pdf, , , 0, 1;
@#endif
end;

estimated_params_init(use_calibration);
end;

estimation(order=2);
