(** Which writes can survive a crash that ends a schedule. *)

From TSO Require Export Schedules.

Section Survivors.
  Variable sys : system.

  (** A later operation of [D] waits for [w] to persist. *)
  Definition flushed (D : list op) (w : op) :=
    ∃ f, before D w f ∧ on_line_of sys (target w) f = true ∧
      (kind f = Clflush ∨
       kind f = Clflushopt ∧ ∃ e, before D f e ∧ completes_flushes e = true ∧ thread f = thread e).

  Definition losable (D : list op) (w : op) := cached sys w = true ∧ ¬ flushed D w.

  (** [w] is lost if [s] is what [a] keeps. *)
  Definition lost (D : list op) (a : N) (s : option op) (w : op) :=
    In w D ∧ writes_at a w = true ∧ ∀ kept, s = Some kept → before D kept w.

  Definition survives (D : list op) (a : N) (s : option op) :=
    (∀ w, s = Some w → In w D ∧ writes_at a w = true) ∧ ∀ w, lost D a s w → losable D w.

  Lemma flushed_cons e D w : ¬ In e D → flushed (e :: D) w ↔
    flushed D w ∨ In w D ∧ kind e = Clflush ∧ on_line_of sys (target w) e = true ∨
    completes_flushes e = true ∧
    ∃ f, before D w f ∧ kind f = Clflushopt ∧ on_line_of sys (target w) f = true ∧
         thread f = thread e.
  Proof.
    intros fresh. unfold flushed. setoid_rewrite before_cons. split.
    - intros (f & [[-> ?]|?] & ? & [|(? & c & [[-> ?]|later] & ? & ?)]); try tauto.
      + now destruct (before_present later).
      + left. eauto.
      + do 2 right. eauto 6.
      + left. eauto 10.
    - intros [(f & ? & ? & [|(? & c & ? & ?)])|[(? & ? & ?)|(? & f & later & ? & ? & ?)]].
      + exists f. auto.
      + exists f. eauto 11.
      + exists e. auto.
      + destruct (before_present later). exists f. eauto 12.
  Qed.

  Lemma flushed_later e D w : flushed D w → flushed (e :: D) w.
  Proof.
    intros (f & ? & ? & how). exists f. setoid_rewrite before_cons. do 2 (split; auto).
    destruct how as [|(? & c & ? & ?)]; eauto 6.
  Qed.

  Lemma lost_later e {D a s w} : lost D a s w → lost (e :: D) a s w.
  Proof. intros (? & ? & ?). repeat split; simpl; auto. intros. apply before_cons. auto. Qed.

  Lemma lost_is_newer {newer older a w} :
    NoDup (newer ++ older) → lost (newer ++ older) a (latest older a) w → In w newer.
  Proof.
    intros once ([|old]%in_app_or & write & later); trivial. exfalso.
    destruct (latest older a) as [kept|] eqn:found; [|now rewrite (find_none _ _ found) in write].
    pose proof (find_newest once eq_refl found w old write).
    specialize (later kept eq_refl). apply before_time in later; trivial. lia.
  Qed.

  Lemma survives_latest newer older a : NoDup (newer ++ older) →
    (∀ w, In w newer → writes_at a w = true → losable (newer ++ older) w) →
    survives (newer ++ older) a (latest older a).
  Proof.
    intros once lose. split; [intros w []%find_some; auto with datatypes|].
    intros w gone. apply lose; [exact (lost_is_newer once gone) | apply gone].
  Qed.

  Lemma forced_by_true since w older : NoDup (since ++ w :: older) →
    (forced_by sys (target w) since = true ↔ flushed (since ++ w :: older) w).
  Proof.
    induction since as [|e since IH]; intros once.
    { split; [easy | now intros (f & ?%(after_middle f once) & _)]. }
    apply NoDup_cons_iff in once as [fresh once]. simpl. unfold forces.
    rewrite flushed_cons, !orb_true_iff, !andb_true_iff, IH, eqb_true, existsb_exists by trivial.
    repeat setoid_rewrite andb_true_iff. repeat setoid_rewrite eqb_true.
    setoid_rewrite (after_middle _ once). repeat setoid_rewrite and_assoc.
    pose proof (in_elt w since older). tauto.
  Qed.

  Lemma in_survivors D a s : NoDup D → (In s (survivors sys a [] D) ↔ survives D a s).
  Proof.
    intros once.
    enough (∀ past since, D = since ++ past →
      (∀ w, In w since → writes_at a w = true → losable D w) →
              (In s (survivors sys a since past) ↔ survives D a s ∧ ∀ w, s = Some w → In w past))
      as general.
    { rewrite (general D []) by easy. split; [tauto|]. intros survivor. split; trivial.
      apply survivor. }
    induction past as [|e past IH]; intros since split lose.
    { simpl. split; [|intros [_ none]; destruct s as [w|]; [destruct (none w) | left]; trivial].
      intros [<-|[]]. split; [|easy]. subst D. now apply (survives_latest since []). }
    assert (D = (since ++ [e]) ++ past) as split' by now rewrite <- app_assoc.
    specialize (IH _ split'). simpl. destruct (writes_at a e) eqn:write.
    - assert (survives D a (Some e)) as newest.
      { replace (Some e) with (latest (e :: past) a) by (simpl; now rewrite write).
        subst D. now apply survives_latest. }
      assert (cached sys e && negb (forced_by sys a since) = true ↔ losable D e) as decided.
      { apply writes_at_true in write as [_ <-]. rewrite split in *.
        now rewrite andb_true_iff, negb_true_iff, <- not_true_iff_false,
          (forced_by_true _ _ _ once). }
      assert (survives D a s → (∀ w, s = Some w → In w past) → losable D e) as needed.
      { intros [_ gone] old. apply gone. rewrite split. split; [apply in_elt|]. split; trivial.
        intros kept ?%old. now exists since, past. }
      simpl. destruct (eq_dec (Some e) s) as [<-|other].
      { split; auto. intros _. split; trivial. intros ? [= <-]. now left. }
      assert ((∀ w, s = Some w → e = w ∨ In w past) ↔ ∀ w, s = Some w → In w past) as ->.
      { split; auto. intros old w same. destruct (old w same); congruence. }
      destruct (_ && _); [rewrite IH; [tauto|] | simpl; intuition congruence].
      intros w [|[<-|[]]]%in_app_or ?; [auto | now apply decided].
    - rewrite IH; [|intros w [|[<-|[]]]%in_app_or ?; [auto | congruence]].
      split; intros [survivor old]; split; auto. intros w same.
      destruct (old w same) as [<-|]; trivial. destruct (proj1 survivor e same). congruence.
  Qed.
End Survivors.
