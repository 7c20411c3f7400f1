"""The symmetric interior-penalty method of Meddahi and Ruiz-Baier."""
